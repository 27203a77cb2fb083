"""Out-of-distribution (OOD) detection: a recording unlike those a model was trained on.

Likelihood alone would not: steady noise is easier to predict than speech. So a recording is
profiled by the level and the spread of each feature, and compared with the training profiles
by Mahalanobis distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.classification.standardiser import Standardiser
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.source import Entry

_FEWEST_RECORDINGS = 12
_MOST_RECORDINGS = 5000
_FOLDS = 10
_USUAL_SHARE = 0.98
_ALLOWANCE = 1.1
_SHRINKAGE = 0.03
_FARTHEST = 10.0


@dataclass(frozen=True, eq=False)
class OodDetector:
    """What the training recordings were like, to notice one that is not."""

    profiles: Standardiser  # of the first columns' means, and all columns' log deviations
    whitening: Floats  # (F, F); a usual profile comes out shorter than 1


def fit_ood_detector(
    sequences: Sequences, entries: Sequence[Entry], n_static: int
) -> OodDetector | None:
    """The bound is set on left-out speakers, so that a new voice alone does not pass it."""
    order = sorted(range(len(entries)), key=lambda index: entries[index].digest)
    chosen = order[:_MOST_RECORDINGS]
    if len(chosen) < _FEWEST_RECORDINGS:
        return None
    profiles = np.array([_profile(sequences[index], n_static) for index in chosen])
    speakers = [entries[index].description.speaker or "" for index in chosen]
    names, numbers, counts = np.unique(speakers, return_inverse=True, return_counts=True)
    by_speaker = len(names) > 2 and counts.max() <= len(chosen) / 2
    folds = (numbers if by_speaker else np.arange(len(chosen))) % _FOLDS
    with serial_blas():
        distances = [
            _distances(_whitened(profiles[folds != fold]), profiles[folds == fold])
            for fold in np.unique(folds)
        ]
        usual = _whitened(profiles)
    bound = _ALLOWANCE * np.quantile(np.concatenate(distances), _USUAL_SHARE)
    return OodDetector(usual.profiles, usual.whitening / max(bound, 1.0))


def ood_distance(ood_detector: OodDetector, frames: Values) -> float:
    """Above 1 for a recording unlike the training data."""
    profile = _profile(frames, len(ood_detector.whitening) - frames.shape[1])
    return float(_distances(ood_detector, profile[None])[0])


def _profile(frames: Values, n_static: int) -> Floats:
    """The means of differences say only how a clip was cut, so they are left out."""
    level = frames[:, :n_static].mean(axis=0, dtype=np.float64)
    spread = frames.std(axis=0, dtype=np.float64)
    return np.concatenate([np.round(level, 3), np.log(spread + 1e-4)])  # A removed mean stays 0.


def _whitened(profiles: Floats) -> OodDetector:
    standardiser = Standardiser.fit(profiles)
    scores = standardiser.apply(profiles, _FARTHEST)
    covariance = scores.T @ scores / len(scores) + _SHRINKAGE * np.eye(scores.shape[1])
    return OodDetector(standardiser, np.linalg.inv(np.linalg.cholesky(covariance)))


def _distances(usual: OodDetector, profiles: Floats) -> Floats:
    whitened = usual.profiles.apply(profiles, _FARTHEST) @ usual.whitening.T
    distances: Floats = np.linalg.norm(whitened, axis=1)
    return distances
