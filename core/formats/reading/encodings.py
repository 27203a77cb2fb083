"""The one place where bytes become text, and where names and labels are tidied."""

import codecs
import re
from collections.abc import Callable

from trellis_hmm.core.errors import InvalidInput

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}")


def decode_text(raw: bytes, where: str, warn: Callable[[str], None] | None = None) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    encoding = _wide_or_marked(raw)
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        place = error.start
    # Western text has no long runs of accented letters; Cyrillic and CJK code pages do.
    if not (encoding or _UTF8_CHARACTER.search(raw) or _FOREIGN_WORD.search(raw)):
        try:
            text = raw.decode("cp1252")
        except UnicodeDecodeError as error:
            place = error.start
        else:
            if warn:
                warn("not UTF-8, so read as Windows-1252; check the accented letters")
            return text
    line = raw.count(b"\n", 0, place) + 1
    raise InvalidInput(
        f"{where}, line {line}: byte 0x{raw[place]:02X} is not valid {encoding or 'utf-8'}, "
        "and the encoding cannot be told; save the file as UTF-8"
    )


def as_utf8(raw: bytes, where: str, warn: Callable[[str], None] | None = None) -> bytes:
    """With newlines for line endings. Plain text is not copied, as it can be large."""
    if not raw.isascii() or _wide_or_marked(raw):
        raw = decode_text(raw, where, warn).encode()
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.rstrip(b"\x1a")


def peek_text(head: bytes) -> str | None:
    """The start of a file as text, good enough to tell its format; None if it is binary."""
    encoding = _wide_or_marked(head) or "utf-8"
    for size in (64, len(head)):  # Most binary files show it at once.
        text = head[:size].decode(encoding, "replace").lstrip("\ufeff")
        if re.search(r"[\x00-\x08\x0e-\x19]", text):
            return None
    return text


def _wide_or_marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:256:2], raw[1:256:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None
