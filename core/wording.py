"""Phrases for warnings and errors."""

from collections.abc import Iterable

_MOST_NAMES = 5


def named(names: Iterable[object]) -> str:
    """'a', 'b', 'c', 'd', 'e' and 3 more."""
    quoted = [repr(name) for name in names]
    more = len(quoted) - _MOST_NAMES
    return ", ".join(quoted[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
