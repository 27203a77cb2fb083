"""What one label's HMM looks like inside."""

import math
from typing import NamedTuple

from trellis_hmm.app.web.figures.diagram import Diagram, state_diagram
from trellis_hmm.app.web.figures.heat import HeatMap, heat_map
from trellis_hmm.app.web.figures.plots import Plot, bar_plot
from trellis_hmm.core.answers.series import StateFacts, state_facts
from trellis_hmm.core.base.wording import counted, quote
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.model.model import Model

_MOST_BARS = 100


class Anatomy(NamedTuple):
    label: str
    prior: float
    n_states: int
    diagram: Diagram | None
    transitions: HeatMap
    gaussians: Plot | None  # or
    symbols: HeatMap | None
    facts: StateFacts | None  # of states that recur, or that neither figure shows


def anatomy_of(model: Model, label: str) -> Anatomy:
    """Of the first label, if `label` is empty."""
    label = label or model.labels[0]
    if label not in model.classes:
        raise NotFound(f"this version has no label {quote(label)}")
    hmm = model.classes[label]
    emissions = hmm.emissions
    has_figure = emissions.is_mixture or emissions.takes_symbols
    is_listed = (hmm.transitions.is_recurrent or not has_figure) and not model.speech
    return Anatomy(
        label,
        model.priors[label],
        hmm.n_states,
        state_diagram(hmm.transitions),
        heat_map(hmm.transitions.matrix),
        _sizes(emissions.sizes.tolist()) if emissions.is_mixture else None,
        heat_map(emissions.probabilities) if isinstance(emissions, Categorical) else None,
        state_facts(model, label) if is_listed and hmm.n_states <= _MOST_BARS else None,
    )


def _sizes(sizes: list[int]) -> Plot:
    """With many states, a bar is the largest mixture of several."""
    width = math.ceil(len(sizes) / _MOST_BARS)
    heights, titles = [], []
    for first in range(0, len(sizes), width):
        group = sizes[first : first + width]
        states = f"States {first} to {first + len(group) - 1}: up to"
        heights.append(max(group))
        titles.append(
            f"{states if width > 1 else f'State {first}:'} {counted(max(group), 'Gaussian')}"
        )
    return bar_plot(heights, titles, -0.5, width * len(heights) - 0.5, whole=True)
