"""NumPy's .npy and .npz. Only the header goes through NumPy's reader; nothing is unpickled."""

import io
import math
import tokenize
from collections.abc import Iterator

import numpy as np
from numpy.lib import format as npy_format

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.data.examples import Description, Example, as_frames, as_symbols
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.archives import list_zip
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading

NPY_MARK = b"\x93NUMPY"

_LONGEST_HEADER = 10_000
_ANONYMOUS_KEYS = {"arr_0", "x", "data", "feats", "features", "frames", "mfcc", "symbols"}
_COMPANIONS = {"lengths": "lengths", "ids": "id", "y": "label"} | {
    name: field for field in ("label", "speaker", "split") for name in (field, f"{field}s")
}


def read_npy(file: File, reading: Reading) -> Iterator[Example]:
    return _examples(file, file.id, {}, reading.limits)


def read_npz(file: File, reading: Reading) -> Iterator[Example]:
    """An array per sequence; or one array, with `lengths`, `labels` and the like beside it."""
    with file.open() as stream:
        # A stream from an outer zip would inflate again from its start at every seek.
        source = io.BytesIO(file.read(reading.limits)) if file.is_packed else stream
        members = list_zip(source, file.where, reading)
        if not members:
            raise InvalidInput(f"{file.where} holds no array")
        data = [member for member in members if _key(member).lower() not in _COMPANIONS]
        if len(data) != 1:
            for member in members:
                yield from _examples(member, _key(member), {}, reading.limits)
            return
        companions = {
            _COMPANIONS[_key(member).lower()]: member for member in members if member is not data[0]
        }
        name = file.id if _key(data[0]).lower() in _ANONYMOUS_KEYS else _key(data[0])
        yield from _examples(data[0], name, companions, reading.limits)


def _key(member: File) -> str:
    return member.id.removesuffix(".npy")


def _examples(
    file: File, name: str, companions: dict[str, File], limits: Limits
) -> Iterator[Example]:
    array = _read_array(file, limits, is_stacked="lengths" in companions)
    parts = list(array) if array.ndim == 3 and len(array) else [array]
    if "lengths" in companions:
        parts = _cut(array, companions["lengths"], limits)
    columns = {
        field: _read_names(member, len(parts), limits)
        for field, member in companions.items()
        if field != "lengths"
    }
    for index, part in enumerate(parts):
        number = "" if part is array else f"#{index + 1}"
        where = file.where + number
        fields = clean_fields({field: names[index] for field, names in columns.items()}, where)
        if part.ndim == 1 and part.dtype.kind in "iu":
            content: Values = as_symbols(part, where, limits)
        else:
            content = as_frames(part[:, None] if part.ndim == 1 else part, where, limits)
        yield Example(Description(**{"id": name + number, **fields}), content)


def _cut(array: Values, file: File, limits: Limits) -> list[Values]:
    """Split stacked frames as hmmlearn does, or drop the padding from a batch."""
    lengths = _read_array(file, limits)
    if lengths.ndim != 1 or lengths.dtype.kind not in "iu" or lengths.min() < 1:
        raise InvalidInput(f"{file.where} must be a flat array of integers from 1")
    limits.check("frames", int(lengths.max()), file.where)
    limits.check("sequences", len(lengths), file.where)
    if array.ndim == 3 and len(lengths) == len(array) and lengths.max() <= array.shape[1]:
        return [padded[:length] for padded, length in zip(array, lengths, strict=True)]
    if array.ndim in (1, 2) and lengths.sum() == len(array):
        return np.split(array, np.cumsum(lengths)[:-1])
    raise InvalidInput(
        f"{file.where}: {len(lengths):,} lengths that add up to {lengths.sum():,} "
        f"do not fit an array of shape {array.shape}"
    )


def _read_names(file: File, count: int, limits: Limits) -> list[str]:
    names = _read_array(file, limits)
    if names.dtype.kind not in "iuU" or names.size != count:
        raise InvalidInput(
            f"{file.where} must hold a string or an integer for each of the {count:,} sequences, "
            f"but holds {names.size:,} of type {names.dtype}"
        )
    if (
        names.dtype.kind == "U"
        and names.ravel().view(names.dtype.byteorder + "u4").max() > 0x10FFFF
    ):
        raise InvalidInput(f"{file.where} is damaged: it does not hold valid text")
    return [str(name) for name in names.ravel().tolist()]


def _read_array(file: File, limits: Limits, *, is_stacked: bool = False) -> Values:
    head = io.BytesIO(file.head(_LONGEST_HEADER))
    shape, is_fortran, dtype = _read_header(head, file.where)
    if dtype.hasobject:
        raise InvalidInput(
            f"{file.where} holds pickled Python objects, which are never loaded; "
            "save each sequence as its own numeric array, as in numpy.savez(file, **sequences)"
        )
    if dtype.kind not in "fiubU" or not dtype.itemsize:
        raise InvalidInput(f"{file.where} must hold real numbers, not {dtype}")
    if len(shape) > 3 or min(shape, default=1) < 1:
        raise InvalidInput(
            f"{file.where} has shape {shape}; it must be frames × dimensions, not empty"
        )
    axes = ("sequences", "frames", "dimensions") if len(shape) == 3 else ("frames", "dimensions")
    for axis, size in zip(axes, shape, strict=False):
        if not (is_stacked and axis == "frames"):
            limits.check(axis, size, file.where)
    expected = head.tell() + math.prod(shape) * dtype.itemsize
    if expected != file.size:
        raise InvalidInput(
            f"{file.where} is truncated or damaged: shape {shape} calls for {expected:,} bytes, "
            f"but it has {file.size:,}"
        )
    return np.frombuffer(file.read(limits), dtype, offset=head.tell()).reshape(
        shape, order="F" if is_fortran else "C"
    )


def _read_header(
    head: io.BytesIO, where: str
) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    try:
        if npy_format.read_magic(head) == (1, 0):
            return npy_format.read_array_header_1_0(head)
        return npy_format.read_array_header_2_0(head)
    except (
        ValueError,
        TypeError,
        LookupError,
        SyntaxError,
        tokenize.TokenError,
        RecursionError,
        MemoryError,
    ):
        raise InvalidInput(f"{where} is not a NumPy array, or its header is damaged") from None
