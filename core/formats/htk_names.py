"""Names as HTK writes them: backslash escapes, and three octal digits per non-ASCII byte."""

import re

from trellis_hmm.core.formats.reading.encodings import decode_text


def quote_name(name: str) -> str:
    return '"' + _escaped(name, rb'["\\]|[^ -~]') + '"'


def escape_name(name: str) -> str:
    """A name without quotation marks, unless it holds a space."""
    return quote_name(name) if " " in name else _escaped(name, rb"^['\"]|\\|[^ -~]")


def unescape_name(token: str, where: str) -> str:
    """The name that a quoted or bare token stands for."""
    is_quoted = len(token) > 1 and token[0] == token[-1] and token[0] in "\"'"
    raw = re.sub(
        rb"\\([0-3][0-7]{2})|\\(.)",
        lambda match: bytes([int(match[1], 8)]) if match[1] else match[2],
        (token[1:-1] if is_quoted else token).encode(),
    )
    return decode_text(raw, where)


def _escaped(name: str, special: bytes) -> str:
    def escape(match: re.Match[bytes]) -> bytes:
        return b"\\" + match[0] if match[0] in b"\"'\\" else b"\\%03o" % match[0][0]

    return re.sub(special, escape, name.encode()).decode("ascii")
