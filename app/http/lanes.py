"""Threads for one kind of work, apart from the 40 that the routes share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar

from trellis_hmm.core.errors import Unavailable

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


class TimedLane:
    """For probes, which must answer although a server hangs. Its threads are never replaced."""

    def __init__(self, server: str, seconds: float) -> None:
        self._server = server
        self.seconds = seconds
        self._pool = ThreadPoolExecutor(4)

    async def run(self, work: Callable[[], Result]) -> Result:
        try:
            return await asyncio.wait_for(
                asyncio.wrap_future(self._pool.submit(work)), self.seconds
            )
        except TimeoutError:
            raise Unavailable(f"{self._server} gave no answer in {self.seconds:g} s") from None
