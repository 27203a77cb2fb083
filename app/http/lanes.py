"""Threads for one kind of work, apart from the 40 that the routes share."""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar

Result = TypeVar("Result")


class Lane:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._limiter = RunVar[CapacityLimiter]("limiter")  # one for each event loop

    async def run(self, work: Callable[[], Result]) -> Result:
        limiter = self._limiter.get(None)
        if limiter is None:
            self._limiter.set(limiter := CapacityLimiter(self._threads))
        return await to_thread.run_sync(work, limiter=limiter)
