"""Notices a recording that is unlike those a model was trained on.

Likelihood alone would not: steady noise is easier to predict than speech. So a recording is
profiled by the level and the spread of each feature, and compared with the training profiles.
"""

from collections.abc import Sequence

import numpy as np

from trellis_hmm.core.arrays import Floats, Values
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.models.back_end import Standardiser
from trellis_hmm.core.models.model import Familiarity

_FEWEST_RECORDINGS = 12
_MOST_RECORDINGS = 5000
_FOLDS = 10
_USUAL_SHARE = 0.98
_ALLOWANCE = 1.15
_FARTHEST = 10.0


def fit_familiarity(sequences: Sequences, entries: Sequence[Entry]) -> Familiarity | None:
    """The threshold is set on left-out speakers, so that a new voice alone does not pass it."""
    order = sorted(range(len(entries)), key=lambda index: entries[index].digest)
    chosen = order[:_MOST_RECORDINGS]
    if len(chosen) < _FEWEST_RECORDINGS:
        return None
    profiles = np.array([_profile(sequences[index]) for index in chosen])
    speakers = [entries[index].description.speaker or "" for index in chosen]
    names, numbers, counts = np.unique(speakers, return_inverse=True, return_counts=True)
    by_speaker = len(names) > 2 and counts.max() <= len(chosen) / 2
    folds = (numbers if by_speaker else np.arange(len(chosen))) % _FOLDS
    distances = [
        _distances(Standardiser.fit(profiles[folds != fold]), profiles[folds == fold])
        for fold in np.unique(folds)
    ]
    threshold = _ALLOWANCE * float(np.quantile(np.concatenate(distances), _USUAL_SHARE))
    return Familiarity(Standardiser.fit(profiles), max(threshold, 1.0))


def strangeness(familiarity: Familiarity, frames: Values) -> float:
    """Above 1 for a recording unlike the training data."""
    return (
        float(_distances(familiarity.profiles, _profile(frames)[None])[0]) / familiarity.threshold
    )


def _profile(frames: Values) -> Floats:
    spread = frames.std(axis=0, dtype=np.float64)
    level = frames.mean(axis=0, dtype=np.float64)
    return np.concatenate([np.round(level, 4), np.log(spread + 1e-4)])  # Rounded: 0 stays 0.


def _distances(usual: Standardiser, profiles: Floats) -> Floats:
    distances: Floats = np.sqrt((usual.apply(profiles, _FARTHEST) ** 2).mean(axis=1))
    return distances
