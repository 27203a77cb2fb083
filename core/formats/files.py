"""What every reader is given: one file, and the limits and warnings of its request."""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, BinaryIO, NamedTuple

from trellis_hmm.core.formats.text import clean_text, decode_text, quote
from trellis_hmm.core.limits import Limits


class Upload(NamedTuple):
    name: str
    file: BinaryIO  # seekable


@dataclass(frozen=True)
class File:
    """An upload or a member of an archive, not yet read."""

    path: PurePosixPath
    where: str  # how messages name it
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    @classmethod
    def of(cls, upload: Upload) -> "File":
        @contextmanager
        def rewound() -> Iterator[IO[bytes]]:
            upload.file.seek(0)
            yield upload.file

        name = clean_text(upload.name, f"the file name {quote(upload.name)}") or "upload"
        path = PurePosixPath(name.replace("\\", "/"))
        return cls(path, name, upload.file.seek(0, io.SEEK_END), rewound)

    @property
    def id(self) -> str:
        return str(self.path)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(min(size, self.size))

    def read(self, limits: Limits) -> bytes:
        limits.check("file_bytes", self.size, self.where)
        return self.head(self.size)

    def read_text(self, limits: Limits) -> str:
        """The content with every kind of line ending made a newline."""
        text = decode_text(self.read(limits), self.where)
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@dataclass
class Reading:
    """Counts across a whole request, so that many small archives cannot add up past a limit."""

    limits: Limits
    warn: Callable[[str], None]
    n_files: int = 0
    n_inflated: int = 0

    def count(self, where: str, *, files: int, inflated: int = 0) -> None:
        self.n_files += files
        self.n_inflated += inflated
        self.limits.check("files", self.n_files, where)
        self.limits.check("inflated_bytes", self.n_inflated, where)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, trimmed and numbered from 1, without copying all at once."""
    start, number = 0, 0
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        number += 1
        if line := text[start:end].strip():
            yield number, line
        start = end + 1


def some_of(names: list[str]) -> str:
    """The first few of a list, for a message."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(quote(name) for name in names[:3]) + more
