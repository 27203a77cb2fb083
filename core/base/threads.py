"""Spreads work over threads. Results come back in order, so sums do not depend on their number."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import scipy.linalg  # noqa: F401  Loads the BLAS that the kernels call, so that it can be limited.
from threadpoolctl import ThreadpoolController

from trellis_hmm.core.base.cgroups import cpu_limit
from trellis_hmm.core.errors import InvalidInput

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Threads:
    """The one pool of this process, started on first use."""

    def __init__(self) -> None:
        self.count = _usable_cores()
        self._blas = ThreadpoolController().select(user_api="blas")
        self.reset()

    def reset(self) -> None:
        self.local = threading.local()
        self._lock = threading.Lock()
        self._pool: ThreadPoolExecutor | None = None
        self._n_users = 0
        self._blas_limit = ExitStack()

    def resize(self, count: int) -> None:
        with self._lock:
            if count != self.count:
                self.count, self._pool = count, None  # The old pool ends with its last user.

    def pool(self) -> ThreadPoolExecutor:
        with self._lock:
            if self._pool is None:
                self._pool = ThreadPoolExecutor(
                    self.count, "trellis", lambda: setattr(self.local, "in_pool", True)
                )
            return self._pool

    @contextmanager
    def serial_blas(self) -> Iterator[None]:
        with self._lock:
            if self._n_users == 0:
                self._blas_limit.enter_context(self._blas.limit(limits=1))
            self._n_users += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if self._n_users == 0:
                    self._blas_limit.close()


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_limit()))


_threads = _Threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_threads.reset)

serial_blas = _threads.serial_blas
"""Holds BLAS to one thread: its own threads would fight ours, and reorder sums by their number."""


def set_threads(count: int | None) -> None:
    """Set how many threads the engine uses in this process; None means every usable core."""
    if count is not None and count < 1:
        raise InvalidInput(f"the number of threads must be at least 1, not {count}")
    _threads.resize(count or _usable_cores())


def thread_count() -> int:
    return _threads.count


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[work(item) for item in items]` on the pool. Calls may nest; the first error is raised."""
    with serial_blas():
        n_threads = min(_threads.count, len(items))
        if n_threads <= 1:
            return [work(item) for item in items]

        results: dict[int, Result] = {}
        errors: dict[int, BaseException] = {}
        pending = iter(range(len(items)))

        def drain() -> None:
            while not errors and (index := next(pending, None)) is not None:
                try:
                    results[index] = work(items[index])
                except BaseException as error:
                    errors[index] = error

        # A pool thread joins in and never waits for a helper that has not begun: no deadlock.
        joins_in = getattr(_threads.local, "in_pool", False)
        helpers = [_threads.pool().submit(drain) for _ in range(n_threads - joins_in)]
        if joins_in:
            drain()
            helpers = [helper for helper in helpers if not helper.cancel()]
        try:
            wait(helpers)
        except BaseException as interruption:
            errors[-1] = interruption
        if errors:
            raise errors[min(errors)]
        return [results[index] for index in range(len(items))]


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, none of them None. An idle thread makes each while the last is in use."""
    if _threads.count == 1:
        yield from items
        return
    item = next(items, None)
    while item is not None:
        coming = _threads.pool().submit(next, items, None)
        yield item
        item = next(items, None) if coming.cancel() else coming.result()
