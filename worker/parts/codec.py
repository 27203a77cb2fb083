"""Plain data as bytes, without pickle: a checksum, a JSON outline, and the arrays as .npy.

Only the engine's own record types can be named, and none of their code runs on reading.
"""

import io
import json
import sys
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

# The records are the engine's internals, so only the release that wrote them may read them.
_FORMAT = f"trellis-part 1 {version('trellis-hmm')}\n".encode()
_ENGINE = "trellis_hmm.core."


class Unreadable(ValueError):
    """Damaged, half written, or from another release."""


def encode(value: object) -> bytes:
    arrays: list[NDArray[Any]] = []
    body = io.BytesIO()
    outline = _outline(value, arrays)
    body.write(_FORMAT + json.dumps([len(arrays), outline]).encode() + b"\n")
    for array in arrays:
        np.save(body, array, allow_pickle=False)
    return _checksum(body.getbuffer()) + body.getbuffer()


def decode(content: bytes) -> Any:
    body = io.BytesIO(content)
    if body.read(4) != _checksum(memoryview(content)[4:]) or body.readline() != _FORMAT:
        raise Unreadable("it fails its checksum, or has another format")
    n_arrays, outline = json.loads(body.readline())
    return _rebuild(outline, [np.load(body, allow_pickle=False) for _ in range(n_arrays)])


def _checksum(content: memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _outline(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """JSON's scalars and lists stand for themselves; the rest is an object that names its kind."""

    def outlines(items: Any) -> list[Any]:
        return [_outline(item, arrays) for item in items]

    def record(names: Any) -> dict[str, Any]:
        kind = type(value)
        outlined = {name: _outline(getattr(value, name), arrays) for name in names}
        return {"record": [kind.__module__, kind.__name__], "fields": outlined}

    if isinstance(value, np.ndarray | np.generic):
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return outlines(value)
    if isinstance(value, tuple):
        names = getattr(value, "_fields", None)
        return record(names) if names else {"tuple": outlines(value)}
    if isinstance(value, Mapping):
        return {"keys": outlines(value), "values": outlines(value.values())}
    if isinstance(value, BaseModel):
        return record(type(value).model_fields) | {"set": sorted(value.model_fields_set)}
    if is_dataclass(value):
        return record(field.name for field in fields(value))
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _rebuild(outline: Any, arrays: list[NDArray[Any]]) -> Any:
    match outline:
        case list():
            return [_rebuild(item, arrays) for item in outline]
        case {"array": index}:
            return arrays[index]
        case {"scalar": index}:
            return arrays[index][()]
        case {"tuple": items}:
            return tuple(_rebuild(items, arrays))
        case {"keys": keys, "values": values}:
            return dict(zip(_rebuild(keys, arrays), _rebuild(values, arrays), strict=True))
        case {"record": [module, name], "fields": outlined}:
            values = {key: _rebuild(item, arrays) for key, item in outlined.items()}
            return _record(module, name, values, outline.get("set", []))
    return outline


def _record(module: str, name: str, values: dict[str, Any], given: list[str]) -> Any:
    kind: Any = getattr(sys.modules.get(module), name, None)
    if isinstance(kind, type) and kind.__module__.startswith(_ENGINE):
        if issubclass(kind, BaseModel) and set(values) == set(kind.model_fields):
            return kind.model_construct(set(given), **values)
        if issubclass(kind, tuple) and tuple(values) == getattr(kind, "_fields", None):
            return tuple.__new__(kind, values.values())
        if is_dataclass(kind) and set(values) == {field.name for field in fields(kind)}:
            record = object.__new__(kind)
            for key, item in values.items():
                object.__setattr__(record, key, item)
            return record
    raise Unreadable(f"{module}.{name} is not one of the engine's records, or has changed")
