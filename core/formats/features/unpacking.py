"""What Parquet files and workbooks share: a few bytes may stand for a great many cells."""

from collections.abc import Iterator
from contextlib import contextmanager

from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.base.wording import printable
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import File, Reading

CELL_BYTES = 8


class Unpacked:
    """Counts what a file comes to, before it is in memory, against the limits on archives."""

    def __init__(self, file: File, reading: Reading) -> None:
        self._file, self._reading, self._size = file, reading, 0

    def add(self, size: int) -> None:
        where, limits = self._file.where, self._reading.limits
        self._size += size
        self._reading.count(where, inflated=size)
        limits.check("file_bytes", self._size, f"{where}, unpacked")
        if self._size > 32 * MIB:
            limits.check("inflation", self._size / self._file.size, where)


@contextmanager
def reporting_damage(file: File, kind: str) -> Iterator[None]:
    """The libraries that parse these formats raise errors of nearly any type."""
    try:
        yield
    except InvalidInput:
        raise
    except Exception as error:
        cause = printable(str(error).partition("\n")[0][:100]) or type(error).__name__
        raise InvalidInput(f"{file.where} is damaged, or is not {kind} ({cause})") from None
