"""What every reader is given: one file, and the limits and warnings of its request."""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import PurePosixPath
from typing import IO, BinaryIO, NamedTuple

from trellis_hmm.core.base.limits import MIB, Limits
from trellis_hmm.core.base.side_files import AUDIO_SUFFIXES
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.encodings import decode_text, peek_text
from trellis_hmm.core.formats.reading.options import NO_OPTIONS, Guesses, UploadOptions

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz")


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
    is_packed: bool = False  # in an archive or compressed, so that seeking is slow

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

    @cached_property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @cached_property
    def name(self) -> str:
        """In lower case, and without a last .gz or the like."""
        is_compressed = self.path.suffix.lower() in COMPRESSION_SUFFIXES
        return (self.path.stem if is_compressed else self.path.name).lower()

    @property
    def is_recording(self) -> bool:
        """By its name; what it holds decides how it is read."""
        return self.suffix in AUDIO_SUFFIXES

    @property
    def is_archive(self) -> bool:
        """By its name."""
        return self.suffix in (".zip", ".tar", ".tgz", ".tbz2", ".txz")

    def peek(self) -> str:
        """The start of a text file, or nothing of a binary one."""
        return (peek_text(self.head(2**14)) or "").replace("\r\n", "\n").replace("\r", "\n")

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(min(size, self.size))

    def read(self, limits: Limits) -> bytes:
        limits.check("file_bytes", self.size, self.where)
        with self.open() as stream:
            content = read_exactly(stream, self.size, self.where)
        refuse_pointer(content, self.where)
        return content

    def read_text(self, limits: Limits, warn: Callable[[str], None] | None = None) -> str:
        """The content with every kind of line ending made a newline."""
        text = decode_text(self.read(limits), self.where, warn)
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@dataclass
class Reading:
    """What holds across a whole request, so that many small files cannot add up past a limit."""

    limits: Limits
    warn: Callable[[str], None]
    options: UploadOptions = NO_OPTIONS
    guesses: Guesses = field(default_factory=Guesses)
    on_problem: Callable[[InvalidInput], None] | None = None
    n_files: int = 0
    n_inflated: int = 0
    n_sequences: int = 0
    column_orders: dict[frozenset[str], tuple[list[str], str]] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)

    def text_of(self, file: File) -> str:
        """A file's text, with a warning if its encoding had to be assumed."""
        return file.read_text(self.limits, partial(self.warn_once, file.where))

    def warn_once(self, where: str, message: str) -> None:
        """For what is likely true of every file in a corpus: name only the first."""
        if message not in self._warned:
            self._warned.add(message)
            self.warn(f"{where}: {message}")

    @contextmanager
    def carrying_on(self) -> Iterator[None]:
        """Hand a refusal to `on_problem`, if there is one, and go on after the block."""
        try:
            yield
        except InvalidInput as problem:
            if self.on_problem is None or self._is_past_limits():
                raise
            self.on_problem(problem)

    def count(self, where: str, *, files: int = 0, inflated: int = 0, sequences: int = 0) -> None:
        self.n_files += files
        self.n_inflated += inflated
        self.n_sequences += sequences
        self.limits.check("sequences", self.n_sequences, where)
        self.limits.check("files", self.n_files, where)
        self.limits.check("inflated_bytes", self.n_inflated, where)

    def _is_past_limits(self) -> bool:
        return (
            self.n_sequences > self.limits.sequences
            or self.n_files > self.limits.files
            or self.n_inflated > self.limits.inflated_bytes
        )


def refuse_pointer(head: bytes, where: str) -> None:
    if head.startswith(b"version https://git-lfs"):
        raise InvalidInput(
            f"{where} is a Git LFS pointer, not the file that it stands for; "
            "run `git lfs pull` in its repository, and upload it again"
        )


def read_exactly(stream: IO[bytes], size: int, where: str) -> bytes:
    """In pieces, because one large read from a zip holds the bytes twice."""
    whole = io.BytesIO()
    while missing := size - whole.tell():
        if not whole.write(stream.read(min(missing, MIB))):
            raise InvalidInput(f"{where} is truncated: it is shorter than its archive says")
    return whole.getvalue()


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
