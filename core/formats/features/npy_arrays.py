"""One array in the .npy format. Only the header goes through NumPy; nothing is unpickled."""

import io
import math
import tokenize
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import File, read_exactly

_LONGEST_HEADER = 10_000


class StoredArray(NamedTuple):
    """An array whose header has been checked, and whose values are still in the file."""

    file: File
    limits: Limits
    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    is_fortran: bool
    offset: int

    def whole(self) -> Values:
        values = np.frombuffer(self.file.read(self.limits), self.dtype, offset=self.offset)
        return values.reshape(self.shape, order="F" if self.is_fortran else "C")

    def runs(self, counts: Sequence[int]) -> Iterator[Values]:
        """Consecutive stretches of the first axis, with only one of them in memory at a time."""
        if self.is_fortran:  # Its rows do not lie together.
            yield from np.split(self.whole(), np.cumsum(counts)[:-1])
            return
        self.limits.check("file_bytes", self.file.size, self.file.where)
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        with self.file.open() as stream:
            stream.read(self.offset)
            for count in counts:
                raw = read_exactly(stream, count * row_bytes, self.file.where)
                yield np.frombuffer(raw, self.dtype).reshape(count, *self.shape[1:])


def open_array(file: File, limits: Limits, *, is_stacked: bool = False) -> StoredArray:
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
    return StoredArray(file, limits, shape, dtype, is_fortran, head.tell())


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
