"""The DET curve: false rejections against false acceptances, both on the normal scale."""

from collections.abc import Sequence
from statistics import NormalDist

from trellis_hmm.app.web.figures.plots import Line, Plot, Scale, Tick

_PERCENTAGES = (0.1, 1, 5, 20, 50)
_LEAST, _MOST = 0.0005, 0.6  # Rates beyond these are drawn on the edge.


def det_plot(rates: Sequence[Sequence[float]]) -> Plot:
    def deviate(rate: float) -> float:
        return NormalDist().inv_cdf(min(max(rate, _LEAST), _MOST))

    across = Scale(deviate(0), deviate(1), Plot.left, Plot.right)
    up = Scale(deviate(0), deviate(1), Plot.bottom, Plot.top)

    def line(name: str, pairs: Sequence[Sequence[float]], style: str) -> Line:
        points = [f"{across.place(deviate(x))},{up.place(deviate(y))}" for x, y in pairs]
        return Line(name, " ".join(points), style)

    x_ticks, y_ticks = (
        [Tick(scale.place(deviate(percent / 100)), f"{percent}%") for percent in _PERCENTAGES]
        for scale in (across, up)
    )
    lines = [line("Equal errors", [(0, 0), (1, 1)], "crowd dashed"), line("DET", rates, "joint")]
    return Plot(x_ticks, y_ticks, lines=lines)
