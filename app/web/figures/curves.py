"""Training curves: one panel for each step, and in it one line for each label."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from pydantic import ValidationError

from trellis_hmm.app.web.figures.plots import Plot, Series, line_plot
from trellis_hmm.core.base.training_log import Iteration
from trellis_hmm.core.registry.storage.tables import Document

COLOURS = 8
_MOST_PANELS = 12
_MOST_LINES = 100


class Panel(NamedTuple):
    step: str
    number: int  # the step's place in the recipe, from 1
    plot: Plot
    n_omitted: int  # lines
    has_held_out: bool


class Curves(NamedTuple):
    panels: list[Panel]
    n_omitted: int  # panels
    legend: dict[str, str]  # each label's style; empty if there are too many to tell apart


def training_curves(history: Sequence[Document]) -> Curves:
    """Lines show the gain since their first iteration: totals differ too much between labels."""
    steps: defaultdict[tuple[int, str], defaultdict[str | None, list[Iteration]]]
    steps = defaultdict(lambda: defaultdict(list))
    for entry in _readable(history):
        run = steps[entry.step_index, entry.step][entry.label]
        if run and entry.iteration <= run[-1].iteration:  # a restart
            run.clear()
        run.append(entry)
    labels = sorted({label for runs in steps.values() for label in runs if label is not None})
    legend = {label: f"colour-{i}" for i, label in enumerate(labels) if len(labels) <= COLOURS}
    drawn = [key for key in sorted(steps) if any(len(run) > 1 for run in steps[key].values())]
    panels = [_panel(*key, steps[key], legend) for key in drawn[-_MOST_PANELS:]]
    return Curves(panels, len(drawn) - len(panels), legend)


def _panel(
    index: int, step: str, runs: dict[str | None, list[Iteration]], legend: dict[str, str]
) -> Panel:
    series, has_held_out = [], False
    for label, run in list(runs.items())[:_MOST_LINES]:
        name, style = (label, legend.get(label, "crowd")) if label else ("all labels", "joint")
        series.append(Series(name, _gains([(e.iteration, e.objective) for e in run]), style))
        if held_out := [(e.iteration, e.held_out) for e in run if e.held_out is not None]:
            series.append(Series(f"{name}, held out", _gains(held_out), f"{style} dashed"))
            has_held_out = True
    return Panel(step, index + 1, line_plot(series), max(len(runs) - _MOST_LINES, 0), has_held_out)


def _gains(points: list[tuple[int, float]]) -> list[tuple[float, float]]:
    return [(x, y - points[0][1]) for x, y in points]


def _readable(history: Sequence[Document]) -> Iterator[Iteration]:
    """An imported card may hold anything as its history."""
    for document in history:
        with suppress(ValidationError):
            entry = Iteration.model_validate(document)
            values = (entry.step_index, entry.iteration, entry.objective, entry.held_out or 0)
            if all(abs(value) < 1e100 for value in values):
                yield entry
