"""Refuses work that cannot fit in memory before any of it is allocated."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import psutil

from trellis_hmm.core.base.cgroups import memory_limit
from trellis_hmm.core.errors import TooLarge

_USABLE_SHARE = 0.8

_reservers: list[Callable[[float], None]] = []


@cache
def usable_bytes() -> int:
    """Most of the machine's memory, or of the container's or the unit's if that is less."""
    return int(_USABLE_SHARE * min(psutil.virtual_memory().total, memory_limit()))


def require_memory(n_bytes: float, work: str) -> None:
    if n_bytes > usable_bytes():
        raise TooLarge(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory, and this machine can spare "
            f"{usable_bytes() / 1e9:,.1f} GB; use a smaller model or shorter sequences"
        )
    for reserve in _reservers:
        reserve(n_bytes)


@contextmanager
def reserving(reserve: Callable[[float], None]) -> Iterator[None]:
    """`reserve` is told each need of any thread, and may wait until that much is free."""
    _reservers.append(reserve)
    try:
        yield
    finally:
        _reservers.remove(reserve)
