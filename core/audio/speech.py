"""Finds the speech in a long recording, and cuts pieces out as it streams by."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from trellis_hmm.core.base.arrays import Floats, Singles

_STEP_SECONDS = 0.01
_SHORTEST_PAUSE_STEPS = 50
_SHORTEST_SPEECH_STEPS = 20
_MARGIN_STEPS = 10
_NEARBY_STEPS = 3000  # Levels are judged within half a minute, as speakers and rooms change.

# Ratios of power.
_BELOW_THE_LOUDEST = 10 ** (-40 / 10)
_ABOVE_THE_QUIETEST = 10 ** (9 / 10)
_FAINTEST = 10 ** (-85 / 10)


class Span(NamedTuple):
    start: int  # in samples
    stop: int


class Survey(NamedTuple):
    n_samples: int
    speech: list[Span]


def survey(blocks: Iterable[Singles], rate: int) -> Survey:
    """Speech is whatever stands out from the quietest sound nearby. Short pauses are part of it."""
    step = round(_STEP_SECONDS * rate)
    powers: list[Floats] = [np.zeros(0)]
    n_samples, rest = 0, np.zeros(0, np.float32)
    for block in blocks:
        n_samples, rest = n_samples + len(block), np.concatenate([rest, block])
        whole = len(rest) // step * step
        powers.append(rest[:whole].reshape(-1, step).var(axis=1, dtype=np.float64))
        rest = rest[whole:]
    power = uniform_filter1d(np.concatenate(powers), 5)
    threshold = np.maximum(
        _BELOW_THE_LOUDEST * maximum_filter1d(power, _NEARBY_STEPS),
        _ABOVE_THE_QUIETEST * minimum_filter1d(power, _NEARBY_STEPS),
    )
    active = np.flatnonzero(power > np.maximum(threshold, _FAINTEST))
    runs = np.split(active, np.flatnonzero(np.diff(active) > _SHORTEST_PAUSE_STEPS) + 1)
    speech = [
        Span(
            max(int(run[0]) - _MARGIN_STEPS, 0) * step,
            min((int(run[-1]) + 1 + _MARGIN_STEPS) * step, n_samples),
        )
        for run in runs
        if len(run) >= _SHORTEST_SPEECH_STEPS
    ]
    return Survey(n_samples, speech)


def cut(blocks: Iterable[Singles], spans: Sequence[Span]) -> Iterator[Singles]:
    """The samples of each span. Spans may overlap, but neither end may ever move back."""
    remaining, held, first = iter(blocks), np.zeros(0, np.float32), 0
    for start, stop in spans:
        while first + len(held) < stop and (block := next(remaining, None)) is not None:
            passed = min(start - first, len(held))
            held, first = np.concatenate([held[passed:], block]), first + passed
        yield held[start - first : stop - first]
