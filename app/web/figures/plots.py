"""Line and bar charts, which share one frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from trellis_hmm.app.web.wording import compact

_MOST_POINTS = 150


class Tick(NamedTuple):
    at: float
    text: str


class Series(NamedTuple):
    name: str
    points: Sequence[tuple[float, float]]
    style: str  # CSS classes


class Line(NamedTuple):
    name: str
    points: str
    style: str


class Bar(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    title: str


@dataclass(frozen=True)
class Plot:
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    lines: Sequence[Line] = ()
    bars: Sequence[Bar] = ()

    width: ClassVar[int] = 380
    height: ClassVar[int] = 190
    left: ClassVar[int] = 42
    right: ClassVar[int] = 366
    top: ClassVar[int] = 10
    bottom: ClassVar[int] = 152


class Scale(NamedTuple):
    low: float
    high: float
    start: float
    end: float

    def place(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self, *, whole: bool) -> list[Tick]:
        """At round values, about five of them."""
        rough = max((self.high - self.low) / 5, 1 if whole else 1e-12)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [Tick(self.place(k * step), compact(k * step)) for k in multiples]


def line_plot(series: Sequence[Series]) -> Plot:
    xs, ys = zip(*(point for one in series for point in one.points), strict=True)
    across = Scale(min(xs), max(xs), Plot.left, Plot.right)
    up = Scale(min(ys), max(ys), Plot.bottom, Plot.top)
    lines = []
    for name, points, style in series:
        kept = [*points[: -1 : math.ceil(len(points) / _MOST_POINTS)], points[-1]]
        path = " ".join(f"{across.place(x)},{up.place(y)}" for x, y in kept)
        lines.append(Line(name, path, style))
    return Plot(across.ticks(whole=True), up.ticks(whole=False), lines=lines)


def bar_plot(
    counts: Sequence[int], titles: Sequence[str], low: float, high: float, *, whole: bool
) -> Plot:
    """Equal bars that together reach from `low` to `high`."""
    across = Scale(low, high, Plot.left, Plot.right)
    up = Scale(0, max(counts), Plot.bottom, Plot.top)
    pitch = (Plot.right - Plot.left) / len(counts)
    width = round(min(0.8 * pitch, 36), 1)
    bars = []
    for index, (count, title) in enumerate(zip(counts, titles, strict=True)):
        x, y = round(Plot.left + (index + 0.5) * pitch - width / 2, 1), up.place(count)
        bars.append(Bar(x, y, width, round(Plot.bottom - y, 1), title))
    return Plot(across.ticks(whole=whole), up.ticks(whole=True), bars=bars)
