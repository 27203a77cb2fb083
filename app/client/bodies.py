"""Request bodies: JSON, and forms that stream from disk without a temporary copy."""

import io
import json
import math
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from trellis_hmm.app.client.connection import Body
from trellis_hmm.app.client.files import Group, LocalFile, unreadable
from trellis_hmm.core.errors import InvalidInput

Progress = Callable[[int, int], object]
"""Takes the bytes sent so far, and the bytes in all."""

_CHUNK_BYTES = 2**20


def json_body(document: object) -> Body:
    return Body("application/json", json.dumps(document, default=_plain).encode())


def sequences_body(sequences: Iterable[Any], defaults: Mapping[str, str]) -> Body:
    """Each is a mapping in the API's form, a DataFrame, or bare frames or symbols."""
    described = [{**defaults, **_described(item, index)} for index, item in enumerate(sequences)]
    return json_body({"sequences": described})


def is_data_frame(value: Any) -> bool:
    """Of pandas or polars, neither of which the client needs."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def form_bodies(
    requests: Sequence[Sequence[Group]], fields: Mapping[str, str], progress: Progress | None
) -> Iterator[Body]:
    sizes = [sum(file.size for group in groups for file in group.files) for groups in requests]
    for index, groups in enumerate(requests):
        form = _Form(groups, fields, progress, before=sum(sizes[:index]), total=sum(sizes))
        yield Body(f"multipart/form-data; boundary={form.boundary}", form)


@dataclass
class _Form:
    groups: Sequence[Group]
    fields: Mapping[str, str]
    progress: Progress | None
    before: int
    total: int
    sent: int = 0
    boundary: str = field(default_factory=lambda: uuid4().hex)

    def __iter__(self) -> Iterator[bytes]:
        """In large chunks, as each costs a system call here and a thread switch on the server."""
        self.sent, pending = 0, bytearray()
        for piece in self._pieces():
            pending += piece
            if len(pending) >= _CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
        yield bytes(pending)

    def _pieces(self) -> Iterator[bytes]:
        for name, value in self.fields.items():
            yield from self._part(f'name="{name}"', [value.encode(errors="replace")])
        for folder, files in self.groups:
            if folder is not None:
                yield from self._file_part(f"{folder}.zip", self._zip(files))
                continue
            for file in files:
                yield from self._file_part(file.name, self._read(file))
        yield f"--{self.boundary}--\r\n".encode()

    def _file_part(self, name: str, content: Iterable[bytes]) -> Iterator[bytes]:
        escaped = name.replace("\\", "\\\\").replace('"', '\\"')
        return self._part(f'name="files"; filename="{escaped}"', content)

    def _part(self, disposition: str, content: Iterable[bytes]) -> Iterator[bytes]:
        yield f"--{self.boundary}\r\nContent-Disposition: form-data; {disposition}\r\n\r\n".encode()
        yield from content
        yield b"\r\n"

    def _zip(self, files: Iterable[LocalFile]) -> Iterator[bytes]:
        pipe = _Pipe()
        with zipfile.ZipFile(pipe, "w") as archive:
            for file in files:
                entry = zipfile.ZipInfo(file.name)
                entry.file_size = file.size  # which tells zipfile whether it needs Zip64
                with archive.open(entry, "w") as member:
                    for chunk in self._read(file):
                        member.write(chunk)
                        yield pipe.take()
        yield pipe.take()

    def _read(self, file: LocalFile) -> Iterator[bytes]:
        try:
            with file.path.open("rb") as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    yield chunk
                    self.sent += len(chunk)
                    if self.progress:
                        self.progress(self.before + self.sent, self.total)
        except OSError as error:
            raise unreadable(file.path, error) from None


class _Pipe(io.RawIOBase):
    """It cannot seek, so zipfile writes each member once, from front to back."""

    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, content: Any) -> int:
        self._written += content
        return len(content)

    def take(self) -> bytes:
        taken, self._written = self._written, bytearray()
        return bytes(taken)


def _described(sequence: Any, index: int) -> Mapping[str, Any]:
    if is_data_frame(sequence):
        sequence = {"frames": sequence}
    if isinstance(sequence, Mapping):
        if not is_data_frame(table := sequence.get("frames", ())):
            return sequence
        return {"columns": list(map(str, table.columns)), **sequence, "frames": table.to_numpy()}
    values = sequence.tolist() if hasattr(sequence, "tolist") else sequence
    if not isinstance(values, list | tuple):
        raise InvalidInput(
            f"sequences[{index}] is a {type(sequence).__name__}; give either paths, "
            "or a list of sequences that are each an array, a list or a dict"
        )
    if any(isinstance(value, str) for value in values):  # Among words, pandas' gap is NaN.
        return {"symbols": [None if _is_nan(value) else value for value in values]}
    first = next((value for value in values if value is not None), None)
    if isinstance(first, float):
        raise InvalidInput(
            f"sequences[{index}] is a flat list of floats, but frames are time × dimensions "
            "and symbols are integers; a single sequence goes in a list of its own"
        )
    return {"frames" if hasattr(first, "__len__") else "symbols": values}


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _plain(value: Any) -> Any:
    if type(value).__name__ == "NAType":  # pandas' missing value
        return None
    if not hasattr(value, "tolist"):
        raise InvalidInput(f"a {type(value).__name__} cannot be sent as JSON")
    return value.tolist()
