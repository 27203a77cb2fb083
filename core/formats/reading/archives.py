"""List a zip without trusting it. Members are read into memory, never written to disk."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import File, Reading

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")

_LONGEST_ENTRY = 512  # bytes in the directory, with a generous path
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    NotImplementedError,
    OverflowError,
    ValueError,
)


def list_zip(stream: IO[bytes], where: str, reading: Reading) -> list[File]:
    """The files in a zip, in its order. They can be read while `stream` stays open."""
    with _reporting_damage(where):
        reading.limits.check("files", _declared_entries(stream), where)
        archive = zipfile.ZipFile(stream)
    entries = [entry for entry in archive.infolist() if not entry.filename.endswith(("/", "\\"))]
    reading.count(where, files=len(entries), inflated=sum(entry.file_size for entry in entries))
    files = []
    for entry in entries:
        name = _name(entry)
        if any(_is_hidden(part) for part in name.split("/")):
            continue
        reading.limits.check("nesting", name.count("/"), f"{where}: the path {quote(name)}")
        path = _safe_path(name, where)
        place = f"{where}: {path}"
        _check_entry(entry, place, reading)
        opener = partial(_open, archive, entry, place)
        files.append(File(path, place, entry.file_size, opener, is_packed=True))
    return files


def _declared_entries(stream: IO[bytes]) -> int:
    """Read from the end records, because zipfile loads the whole directory as it opens."""
    stream.seek(max(0, stream.seek(0, io.SEEK_END) - 2**16 - 128))
    tail = stream.read()
    end = tail.rfind(b"PK\x05\x06")
    if end < 0:
        raise zipfile.BadZipFile("its directory is missing")
    count, size = struct.unpack_from("<HI", tail, end + 10)
    if end >= 76 and tail.startswith(b"PK\x06\x06", end - 76):
        count, size = struct.unpack_from("<QQ", tail, end - 44)
    return int(max(count, size // _LONGEST_ENTRY))


def _name(entry: zipfile.ZipInfo) -> str:
    name = entry.filename
    if not entry.flag_bits & 0x800:  # macOS writes UTF-8 without saying so.
        with suppress(UnicodeError):
            name = name.encode("cp437").decode("utf-8")
    return name.replace("\\", "/")


def _is_hidden(part: str) -> bool:
    return part in ("__MACOSX", "Icon\r") or (
        part.startswith((".", "~$")) and part.strip(".") != ""
    )


def _safe_path(name: str, where: str) -> PurePosixPath:
    place = f"{where}: the path {quote(name)}"
    path = PurePosixPath(*(clean_text(part, place) for part in name.split("/")))
    if ".." in path.parts or re.match(r"/|[A-Za-z]:/", name) or not path.parts:
        raise InvalidInput(f"{place} leads outside the archive; paths must be relative, without ..")
    return path


def _check_entry(entry: zipfile.ZipInfo, where: str, reading: Reading) -> None:
    if entry.header_offset < 0:
        raise InvalidInput(f"{where} is truncated or damaged (it lies outside the archive)")
    if entry.flag_bits & 1:
        raise InvalidInput(f"{where} is encrypted; zip it again without a password")
    if entry.external_attr >> 28 == 0xA:
        raise InvalidInput(f"{where} is a symbolic link, and links are never followed")
    # zipfile puts no bound on what one read of bzip2 or LZMA inflates to.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InvalidInput(f"{where} uses an unusual compression method; zip it with Deflate")
    if entry.file_size > 32 * MIB:
        reading.limits.check("inflation", entry.file_size / max(1, entry.compress_size), where)


@contextmanager
def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, where: str) -> Iterator[IO[bytes]]:
    with _reporting_damage(where), archive.open(entry) as stream:
        yield stream


@contextmanager
def _reporting_damage(where: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput:
        raise
    except _DAMAGE as error:
        cause = str(error)[:100] or "it ends early"
        raise InvalidInput(f"{where}: the zip is truncated or damaged ({cause})") from None
