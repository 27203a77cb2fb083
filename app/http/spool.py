"""Holds a request's files in one temporary file, however many or large they are.

Starlette's own parser keeps each file under 1 MB in memory and each larger one open, so a folder
of recordings would exhaust one or the other.
"""

import io
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import TYPE_CHECKING

from trellis_hmm.core.formats.reading.files import Upload

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

BYTES_IN_MEMORY = 2 * 2**20


class Spool(SpooledTemporaryFile[bytes]):
    def __init__(self, folder: Path) -> None:
        super().__init__(BYTES_IN_MEMORY, dir=str(folder))

    def upload(self, name: str, start: int) -> Upload:
        """What was written from `start` until now, as a file of its own."""
        window = _Window(self, start, self.tell() - start)
        return Upload(name, io.BufferedReader(window, buffer_size=512))


class _Window(io.RawIOBase):
    """Windows share the spool's position, so only one thread may read them at a time."""

    def __init__(self, spool: Spool, start: int, size: int) -> None:
        self._spool, self._start, self._size = spool, start, size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("cannot seek before the start of a file")
        self._position = position
        return position

    def readall(self) -> bytes:
        return self._take(self._size)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        content = self._take(len(view))
        view[: len(content)] = content
        return len(content)

    def _take(self, most: int) -> bytes:
        if self._position >= self._size:
            return b""
        self._spool.seek(self._start + self._position)
        content = self._spool.read(min(most, self._size - self._position))
        self._position += len(content)
        return content
