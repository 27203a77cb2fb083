"""Phrases for warnings and errors."""

import re
from collections.abc import Iterable

_LONGEST_QUOTE = 100  # characters; enough for a file's path
_MOST_NAMES = 5
# Controls, line separators, the marks that reverse the direction of text, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def quote(text: str) -> str:
    """A user's text for a message: escaped, and cut short if it is long."""
    return repr(str(text) if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def listed(items: Iterable[object], most: int = _MOST_NAMES, separator: str = ", ") -> str:
    """a, b, c, d, e and 3 more."""
    texts = [str(item) for item in items]
    more = len(texts) - most
    return separator.join(texts[:most]) + (f" and {more:,} more" if more > 0 else "")


def named(names: Iterable[object]) -> str:
    """The same, with text in quotes."""
    return listed(quote(name) if isinstance(name, str) else name for name in names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Escaped, so that a user's text can neither forge a line nor steer a terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
