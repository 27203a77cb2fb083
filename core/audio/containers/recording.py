"""What every decoder is given, and what it gives."""

import io
from collections.abc import Iterator
from typing import IO, NamedTuple

from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.errors import InvalidInput

_FARTHEST_SEEK = 2**40


class NotAudio(InvalidInput):
    """Bytes in no audio format at all, as opposed to a damaged recording."""


class Recording(NamedTuple):
    sample_rate: int
    blocks: Iterator[Singles]  # each (samples, channels), on a scale of ±1


class Window:
    """A stretch of a file, after a header of our own, as a file that a decoder can read.

    A damaged header can send a decoder anywhere, and its C callbacks cannot raise.
    """

    def __init__(self, file: IO[bytes], start: int, end: int, header: bytes = b"") -> None:
        self._file, self._header = file, header
        self._offset = start - len(header)
        self._position = 0
        self.size = end - self._offset

    @classmethod
    def of(cls, encoded: bytes | IO[bytes]) -> "Window":
        file = io.BytesIO(encoded) if isinstance(encoded, bytes) else encoded
        return cls(file, 0, file.seek(0, io.SEEK_END))

    def part(self, start: int, end: int, header: bytes = b"") -> "Window":
        """Of a window that has no header of ours."""
        return Window(self._file, self._offset + start, self._offset + end, header)

    def at(self, place: int, size: int) -> bytes:
        end = min(place + size, self.size)
        start = max(place, len(self._header))
        if start >= end:
            return self._header[place:end]
        self._file.seek(self._offset + start)
        return self._header[place:] + self._file.read(end - start)

    def find(self, mark: bytes, start: int) -> int:
        """The next place of `mark`, or else the size."""
        step = 256
        while start < self.size:
            if (found := self.at(start, step + len(mark)).find(mark)) >= 0:
                return start + found
            start, step = start + step, min(4 * step, MIB)
        return self.size

    def read(self, size: int) -> bytes:
        content = self.at(self._position, size)
        self._position += len(content)
        return content

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0, /) -> int:
        place = offset + (0, self._position, self.size)[whence]
        self._position = min(max(place, 0), _FARTHEST_SEEK)
        return self._position


class Part(NamedTuple):
    """One of the recordings that were joined into a file; most files are just one."""

    window: Window
    least_samples: int = 0  # what it is known to hold


def after_id3(window: Window, place: int = 0) -> int:
    """The place after the ID3v2 tag that begins at `place`, if one does."""
    tag = window.at(place, 10)
    if len(tag) < 10 or not tag.startswith(b"ID3") or max(tag[6:]) > 127:
        return place
    size = tag[6] << 21 | tag[7] << 14 | tag[8] << 7 | tag[9]
    return place + size + (20 if tag[5] & 0x10 else 10)


def damaged(where: str, cause: str) -> InvalidInput:
    return InvalidInput(
        f"{where} is truncated or damaged ({cause.rstrip('. ')}); "
        "a recording must be whole and at least 25 ms long"
    )
