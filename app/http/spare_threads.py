"""Threads for readiness checks and metrics, which must not queue behind a flood of requests."""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar

Result = TypeVar("Result")

_THREADS = 4
_limiter = RunVar[CapacityLimiter]("spare_threads")  # one for each event loop


async def run_on_spare_thread(work: Callable[[], Result]) -> Result:
    limiter = _limiter.get(None)
    if limiter is None:
        _limiter.set(limiter := CapacityLimiter(_THREADS))
    return await to_thread.run_sync(work, limiter=limiter)
