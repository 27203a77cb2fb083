"""The data that a process has loaded for a job, held in case the job's next task comes here too."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TypeVar, cast

Input = TypeVar("Input")

_SECONDS_HELD = 60.0


class HeldInputs:
    """One input of each kind, for one job."""

    def __init__(self) -> None:
        self._job_id = ""
        self._held: dict[str, tuple[Hashable, object]] = {}
        self._expiry: threading.Timer | None = None

    @contextmanager
    def serving(self, job_id: str) -> Iterator[None]:
        if self._expiry is not None:
            self._expiry.cancel()
        if job_id != self._job_id:
            self.drop()
            self._job_id = job_id
        try:
            yield
        finally:
            if self._held:
                self._expiry = threading.Timer(_SECONDS_HELD, self.drop)
                self._expiry.daemon = True
                self._expiry.start()

    def get(self, kind: str, key: Hashable, load: Callable[[], Input]) -> Input:
        held = self._held.pop(kind, None)
        if held is None or held[0] != key:
            held = None  # Let go of the old one before the new one takes its room.
            held = key, load()
        self._held[kind] = held
        return cast(Input, held[1])

    def drop(self) -> None:
        self._held.clear()
