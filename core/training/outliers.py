"""Finds values so far from the rest that a state or a Gaussian would be spent on them."""

from collections.abc import Iterable, Iterator

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Values, filled
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.base.wording import counted, listed, quote
from trellis_hmm.core.data.corpus import Corpus

_SAMPLE_FRAMES = 1024
_FEWEST_FRAMES = 20
_FARTHEST = 5.0  # Beyond the central 98% of a column, in multiples of the range of those.


def describe_outliers(labels: Iterable[Corpus]) -> list[str]:
    """A warning that names the farthest, if there are any."""
    found = [outlier for corpus in labels for outlier in _outliers(corpus)]
    if not found:
        return []
    places = listed((place for _, place in sorted(found, reverse=True)), most=3, separator="; ")
    return [
        f"{counted(len(found), 'sequence')} with a value far from all the rest, which may take a "
        f"state for itself; correct or remove it: {places} (counting from 0)"
    ]


def _outliers(corpus: Corpus) -> Iterator[tuple[float, str]]:
    """The worst value of each sequence that has one."""
    if corpus.sequences.n_frames < _FEWEST_FRAMES:
        return
    ranked = np.sort(filled(corpus.sequences.sample(_SAMPLE_FRAMES)).T, axis=1)
    tail = max(len(ranked.T) // 100, 1)
    low, high = ranked[:, tail], ranked[:, -1 - tail]
    # A column that is nearly always the same is a flag or a rare count, with no range to go by.
    reach = np.where(high > low, _FARTHEST * (high - low), np.inf)
    bounds, values = (low - reach, high + reach), corpus.sequences.values
    if len(values) <= corpus.sequences.n_frames and _is_within(values, *bounds):
        return  # One pass is much quicker than one for each short sequence.
    for name, frames in zip(corpus.ids, corpus.sequences, strict=True):
        if _is_within(frames, *bounds):
            continue
        distances = np.nan_to_num(np.maximum(frames - high, low - frames) / reach)
        frame, column = np.unravel_index(distances.argmax(), distances.shape)
        place = (
            f"sequence {quote(name)}, frame {frame}, column {column} is {frames[frame, column]:g}"
        )
        yield float(distances.max()), place


@kernel
def _is_within(frames: Values, low: Floats, high: Floats) -> bool:
    n_outside = 0
    for t in range(len(frames)):
        for d in range(len(low)):
            n_outside += (frames[t, d] < low[d]) | (frames[t, d] > high[d])
    return n_outside == 0
