"""How long work reports its progress, and how it is stopped."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from trellis_hmm.core.base.training_log import TrainingLog

Listener = Callable[[float, str], None]
"""Takes the fraction done and the current stage; may raise to stop the work.

It is called often and from several threads, so it must be quick and thread-safe.
"""


def _ignore(fraction: float, stage: str) -> None:
    """Listen to nothing."""


@dataclass(frozen=True)
class Monitor:
    """A stretch of a progress bar."""

    listener: Listener = _ignore
    start: float = 0.0
    width: float = 1.0
    stage: str = ""
    watcher: Callable[[TrainingLog], None] | None = None
    latest: list[float] = field(default_factory=lambda: [0.0])  # shared with its parts

    def report(self, fraction: float) -> None:
        self.latest[0] = self.start + self.width * fraction
        self.listener(self.latest[0], self.stage)

    def poll(self) -> None:
        """Report no progress, but give the listener its chance to stop the work."""
        self.listener(max(self.latest[0], self.start), self.stage)

    def watch(self, log: TrainingLog) -> None:
        """Offer a step's training log, to be read while it grows."""
        if self.watcher:
            self.watcher(log)

    def between(self, start: float, stop: float, stage: str = "") -> "Monitor":
        """The monitor for the work that fills `start` to `stop` of this one."""
        return replace(
            self,
            start=self.start + self.width * start,
            width=self.width * (stop - start),
            stage=", ".join(filter(None, [self.stage, stage])),
        )

    def part(self, index: int, count: int, stage: str = "") -> "Monitor":
        return self.between(index / count, (index + 1) / count, stage)

    def side_by_side(self, stages: Sequence[str]) -> list["Monitor"]:
        """One monitor for each of several tasks that run at once; this one shows their mean."""
        done = [0.0] * len(stages)
        total = 0.0
        lock = threading.Lock()

        def listen(index: int, fraction: float, stage: str) -> None:
            nonlocal total
            with lock:
                total, done[index] = total + fraction - done[index], fraction
                self.listener(self.start + self.width * total / len(done), stage)

        whole = replace(self, start=0.0, width=1.0)
        return [
            replace(whole, listener=partial(listen, index), latest=[0.0]).between(0, 1, stage)
            for index, stage in enumerate(stages)
        ]


SILENT = Monitor()
