"""List a zip without trusting it. Members are read into memory, never written to disk."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.deflate64 import DEFLATE64, open_deflate64
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.reading.members import (
    check_inflation,
    decode_names,
    member_path,
    reporting_damage,
)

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
    with reporting_damage(where, "zip", _DAMAGE):
        reading.limits.check("files", _declared_entries(stream), where)
        archive = zipfile.ZipFile(stream)
    names = decode_names([_raw_name(entry) for entry in archive.infolist()], where, reading)
    entries = [
        (entry, name)
        for entry, name in zip(archive.infolist(), names, strict=True)
        if not name.endswith(("/", "\\"))
    ]
    reading.count(where, files=len(entries), inflated=sum(entry.file_size for entry, _ in entries))
    files = []
    for entry, name in entries:
        if (path := member_path(name, where, reading)) is None:
            continue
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


def _raw_name(entry: zipfile.ZipInfo) -> bytes:
    """In UTF-8 if the entry has it so, in its name or in Info-ZIP's extra field."""
    if entry.flag_bits & 0x800:
        return entry.filename.encode()
    name, extra = entry.orig_filename.partition("\0")[0].encode("cp437"), entry.extra
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        if kind == 0x7075 and size > 5 and extra[5:9] == zlib.crc32(name).to_bytes(4, "little"):
            return extra[9 : 4 + size]
        extra = extra[4 + size :]
    return name


def _check_entry(entry: zipfile.ZipInfo, where: str, reading: Reading) -> None:
    if entry.header_offset < 0:
        raise InvalidInput(f"{where} is truncated or damaged (it lies outside the archive)")
    if entry.flag_bits & 1:
        raise InvalidInput(f"{where} is encrypted; zip it again without a password")
    if entry.external_attr >> 28 == 0xA:
        raise InvalidInput(f"{where} is a symbolic link, and links are never followed")
    # zipfile puts no bound on what one read of bzip2 or LZMA inflates to.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, DEFLATE64):
        raise InvalidInput(f"{where} uses an unusual compression method; zip it with Deflate")
    check_inflation(entry.file_size, entry.compress_size, where, reading)


@contextmanager
def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, where: str) -> Iterator[IO[bytes]]:
    opener = partial(open_deflate64, archive) if entry.compress_type == DEFLATE64 else archive.open
    with reporting_damage(where, "zip", _DAMAGE), opener(entry) as stream:
        yield stream
