"""How long work reports its progress, and how it is stopped."""

from collections.abc import Callable
from dataclasses import dataclass, replace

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

    def report(self, fraction: float) -> None:
        self.listener(self.start + self.width * fraction, self.stage)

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


SILENT = Monitor()
