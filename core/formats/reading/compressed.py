"""Single files that gzip, bzip2 or xz compressed."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.reading.members import check_inflation, reporting_damage

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
COMPRESSED = b"|".join(_OPENERS)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)


def is_compressed(file: File) -> bool:
    return re.match(COMPRESSED, file.head(8)) is not None


def inflated(file: File, reading: Reading) -> File:
    """What a compressed file holds, or any other file as it is.

    Its size is measured, as no header tells it reliably.
    """
    if not is_compressed(file):
        return file
    size = sum(map(len, inflated_chunks(file, reading)))
    return replace(file, size=size, open=partial(open_inflated, file), is_packed=True)


def inflated_chunks(file: File, reading: Reading) -> Iterator[bytes]:
    """Limits are checked as they come."""
    size = 0
    with open_inflated(file) as stream:
        while chunk := stream.read(MIB):
            size += len(chunk)
            check_inflation(size, file.size, file.where, reading)
            reading.count(file.where, inflated=len(chunk))
            yield chunk


@contextmanager
def open_inflated(file: File) -> Iterator[IO[bytes]]:
    head = file.head(8)
    opener = next(opener for mark, opener in _OPENERS.items() if re.match(mark, head))
    with (
        file.open() as packed,
        reporting_damage(file.where, "compressed file", _DAMAGE),
        opener(packed) as stream,
    ):
        yield stream
