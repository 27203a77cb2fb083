"""Lets jobs that do not fit in memory together take turns.

Each keeps its largest need so far in a file in its scratch folder, which ends with the attempt.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from trellis_hmm.core.base import memory

_NEGLIGIBLE_SHARE = 0.01
_SECONDS_BETWEEN_TRIES = 0.25
_RESERVED, _WAITING_SINCE = "memory-reserved", "memory-waiting-since"


class MemoryReservation:
    def __init__(self, folder: Path, lock: Path, on_wait: Callable[[], None]) -> None:
        """The other jobs' folders lie beside `folder`. `on_wait` may raise to end a wait."""
        self._folder = folder
        self._lock = FileLock(lock)
        self._on_wait = on_wait
        self._one_thread = threading.Lock()
        self._n_bytes = 0.0

    def grow_to(self, n_bytes: float) -> None:
        if n_bytes <= max(self._n_bytes, _NEGLIGIBLE_SHARE * memory.usable_bytes()):
            return
        with self._one_thread:
            since = time.time()
            while n_bytes > self._n_bytes and not self._try(n_bytes, since):
                self._on_wait()
                time.sleep(_SECONDS_BETWEEN_TRIES)

    def _try(self, n_bytes: float, since: float) -> bool:
        with self._lock:
            # A job that waits reserves nothing, or two could wait for each other.
            for name in (_RESERVED, _WAITING_SINCE):
                (self._folder / name).unlink(missing_ok=True)
            # A newcomer lets earlier ones go first, or a large job might never get its turn.
            is_next = self._n_bytes or all(since <= other for other in self._read(_WAITING_SINCE))
            if is_next and n_bytes + sum(self._read(_RESERVED)) <= memory.usable_bytes():
                (self._folder / _RESERVED).write_text(str(n_bytes))
                self._n_bytes = n_bytes
                return True
            (self._folder / _WAITING_SINCE).write_text(str(since))
            return False

    def _read(self, name: str) -> list[float]:
        numbers = []
        for folder in self._folder.parent.iterdir():
            with suppress(OSError, ValueError):
                numbers.append(float((folder / name).read_text()))
        return numbers
