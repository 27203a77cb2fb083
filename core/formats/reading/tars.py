"""List a tar without trusting it. Members are read into memory, never written to their paths."""

import io
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, cast

from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.reading.members import decode_names, member_path, reporting_damage

_LONGEST_HEADER = 2**15  # bytes, with extended attributes
_DAMAGE = (tarfile.TarError, EOFError, IndexError, OverflowError, RecursionError, ValueError)


def is_tar(head: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "latin-1", "strict")
    except (tarfile.HeaderError, ValueError):
        return False
    return True


def list_tar(stream: IO[bytes], where: str, reading: Reading) -> list[File]:
    """The files in a tar, in its order. They can be read while `stream` stays open."""
    with reporting_damage(where, "tar", _DAMAGE):
        entries = [entry for entry in _entries(stream, where, reading) if not entry.isdir()]
        stream.seek(0)
        archive = tarfile.TarFile(fileobj=stream, encoding="latin-1")
    raw_names = [
        entry.name.encode("utf-8" if "path" in entry.pax_headers else "latin-1", "replace")
        for entry in entries
    ]
    stored: dict[str, tarfile.TarInfo] = {}
    files = {}  # A path that was appended again replaces its earlier content.
    for entry, name in zip(entries, decode_names(raw_names, where, reading), strict=True):
        content = stored.get(entry.linkname) if entry.islnk() else entry
        stored[entry.name] = content or entry
        if (path := member_path(name, where, reading)) is None:
            continue
        place = f"{where}: {path}"
        if content is None or content.issym() or content.islnk():
            raise InvalidInput(f"{place} is a link, and links are never followed; pack with tar -h")
        if not content.isreg() or content.issparse():
            raise InvalidInput(f"{place} is not an ordinary file")
        if entry.islnk():
            reading.count(place, inflated=content.size)
        opener = partial(_open, archive, content, place)
        files[path] = File(path, place, content.size, opener, is_packed=True)
    return list(files.values())


class _Headers:
    """tarfile reads an extended header whole, and parses it slowly, however long it is."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.seek, self.tell = stream, stream.seek, stream.tell
        self.allowance = _LONGEST_HEADER

    def read(self, size: int) -> bytes:
        self.allowance -= size
        if size < 0 or self.allowance < 0:
            raise tarfile.ReadError("a header is too long")
        return self._stream.read(size)


def _entries(stream: IO[bytes], where: str, reading: Reading) -> Iterator[tarfile.TarInfo]:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    headers = _Headers(stream)
    archive = tarfile.TarFile(fileobj=cast("IO[bytes]", headers), encoding="latin-1")
    while entry := archive.next():
        if entry.size < 0 or not entry.offset < archive.offset <= size:
            raise EOFError
        if len(archive.pax_headers) > 100:  # Each entry gets a copy of them.
            raise tarfile.ReadError("a header is too long")
        reading.count(where, files=1)
        headers.allowance = _LONGEST_HEADER
        yield entry
    # tarfile takes a damaged header for the end, and says nothing.
    stream.seek(archive.offset)
    rest = iter(partial(stream.read, MIB), b"")
    if size - archive.offset < tarfile.BLOCKSIZE or any(chunk.strip(b"\0") for chunk in rest):
        raise tarfile.ReadError(f"it breaks off at byte {archive.offset:,}")


@contextmanager
def _open(archive: tarfile.TarFile, entry: tarfile.TarInfo, where: str) -> Iterator[IO[bytes]]:
    stream = archive.extractfile(entry)
    assert stream is not None
    with reporting_damage(where, "tar", (tarfile.TarError,)), stream:
        yield stream
