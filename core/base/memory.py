"""Refuses work that cannot fit in memory before any of it is allocated."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from trellis_hmm.core.errors import TooLarge

_CONTAINER_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
_USABLE_SHARE = 0.8


@cache
def usable_bytes() -> int:
    """Most of the machine's memory, or of the container's if that is less."""
    total = int(psutil.virtual_memory().total)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return int(_USABLE_SHARE * total)


def require_memory(n_bytes: float, work: str) -> None:
    if n_bytes > usable_bytes():
        raise TooLarge(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory, and this machine can spare "
            f"{usable_bytes() / 1e9:,.1f} GB; use a smaller model or shorter sequences"
        )
