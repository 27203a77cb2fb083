"""Deflate64, which Windows uses for large zips and `zipfile` cannot read."""

import copy
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import inflate64

DEFLATE64 = 9

_PIECE = 1024  # The inflater takes no bound on its output; this much gives 30 MB at the most.


@contextmanager
def open_deflate64(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    stored = copy.copy(entry)  # which zipfile then hands over as it lies
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del stored.CRC
    with archive.open(stored) as packed:
        yield io.BufferedReader(_Inflating(packed, entry))


class _Inflating(io.RawIOBase):
    def __init__(self, packed: IO[bytes], entry: zipfile.ZipInfo) -> None:
        self._packed, self._entry = packed, entry
        self._inflater = inflate64.Inflater()
        self._pending = memoryview(b"")
        self._n_inflated = self._checksum = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._n_inflated - len(self._pending)

    def readinto(self, buffer: Any) -> int:
        while not self._pending and self._n_inflated < self._entry.file_size:
            self._inflate()
        size = min(len(buffer), len(self._pending))
        buffer[:size], self._pending = self._pending[:size], self._pending[size:]
        return size

    def _inflate(self) -> None:
        if self._inflater.eof or not (piece := self._packed.read(_PIECE)):
            raise EOFError
        self._pending = memoryview(self._inflater.inflate(piece))
        self._n_inflated += len(self._pending)
        self._checksum = zlib.crc32(self._pending, self._checksum)
        found, declared = (
            (self._n_inflated, self._checksum),
            (self._entry.file_size, self._entry.CRC),
        )
        if self._n_inflated >= self._entry.file_size and found != declared:
            raise zipfile.BadZipFile("its checksum is wrong")
