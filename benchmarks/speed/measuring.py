"""Clocks, and the rows that they fill."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

Clock = Callable[[], float]


@dataclass(frozen=True)
class Row:
    measure: str
    figures: str
    ratio: float
    meaning: str  # what the ratio is, with {} for its value
    at_least: float | None = None
    at_most: float | None = None
    seconds: dict[str, float] = field(default_factory=dict)  # by library, for the plot

    @property
    def is_met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.at_most or math.inf)


def timed(work: Callable[[], object], clock: Clock = time.perf_counter) -> float:
    began = clock()
    work()
    return clock() - began


def fastest(
    work: Callable[[], object],
    budget: float = 1.5,
    least_runs: int = 2,
    clock: Clock = time.perf_counter,
) -> float:
    """The best time of the runs that fit in `budget` seconds."""
    times: list[float] = []
    while len(times) < least_runs or sum(times) < budget:
        times.append(timed(work, clock))
    return min(times)


def in_turns(*measures: Callable[[], float], rounds: int = 3) -> list[float]:
    """The best of each. They take turns, so that a slow spell of the machine hits them alike."""
    times = [[measure() for measure in measures] for _ in range(rounds)]
    return [min(samples) for samples in zip(*times, strict=True)]


def duration(seconds: float) -> str:
    return f"{rounded(seconds)} s" if seconds >= 1 else f"{rounded(seconds * 1000)} ms"


def rounded(value: float) -> str:
    """Three significant digits, with no exponent."""
    if not 0 < value < math.inf:
        return str(value)
    return f"{value:,.{max(2 - math.floor(math.log10(value)), 0)}f}"
