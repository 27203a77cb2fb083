"""The table and the plot."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info

from benchmarks import page
from benchmarks.speed.measuring import Row, duration, rounded
from benchmarks.speed.peers.contest import PEERS

HEADER = ["Measure", "Figures", "Result", "Target", "Met"]
_COLOURS = {
    "Trellis": "#0072b2",
    "hmmlearn": "#e69f00",
    "pomegranate": "#cc79a7",
    "dynamax": "#777",
}


def cells(row: Row) -> list[str]:
    target = f"≥ {row.at_least:g}" if row.at_least is not None else f"≤ {row.at_most:g}"
    result, met = row.meaning.format(rounded(row.ratio)), "yes" if row.is_met else "**no**"
    return [row.measure, row.figures, result, target, met]


def publish(rows: Sequence[Row]) -> None:
    page.publish("speed", f"{page.table(HEADER, map(cells, rows))}\n\n{_setting()}")
    _plot([row for row in rows if row.seconds], page.PAGE.with_name("speed.png"))


def _setting() -> str:
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", *PEERS, "torch", "jax"))
    return (
        f"Measured on {page.machine()}, with the {blas.get('architecture', 'default')} kernels of "
        f"{blas['internal_api']}; Python {platform.python_version()}, {packages}."
    )


def _plot(rows: Sequence[Row], path: Path) -> None:
    from matplotlib.figure import Figure  # Chosen rows run without it.

    figure = Figure(figsize=(9, 1 + 0.85 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, (library, colour) in enumerate(_COLOURS.items()):
        heights = [index + 0.2 * (place - 1.5) for index in range(len(rows))]
        times = [row.seconds.get(library) for row in rows]
        finished = [(height, time) for height, time in zip(heights, times, strict=True) if time]
        axes.scatter([t for _, t in finished], [h for h, _ in finished], c=colour, label=library)
        for height, time in zip(heights, times, strict=True):
            label = f"  {duration(time)}" if time else f"{library} did not finish  "
            where = axes.transData if time else axes.get_yaxis_transform()
            side = "left" if time else "right"
            axes.text(time or 1, height, label, transform=where, ha=side, va="center", size=8)
    for index in range(1, len(rows), 2):
        axes.axhspan(index - 0.5, index + 0.5, color="#f2f2f2", zorder=0)
    axes.set_xscale("log")
    axes.margins(x=0.12)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_yticks(range(len(rows)), [row.measure for row in rows])
    axes.set_xlabel("Seconds for one Baum-Welch iteration, or to score (log scale; left is faster)")
    figure.legend(loc="outside upper center", ncols=len(_COLOURS), frameon=False)
    figure.savefig(path, dpi=110)
