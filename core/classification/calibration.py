"""Temperature scaling: finds the factor that turns scores into honest probabilities.

An HMM treats frames as independent given the state, so its raw posteriors are almost all 0 or 1.
"""

import numpy as np
from pydantic import Field
from scipy.optimize import minimize_scalar

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.options import Options

_LENGTH_POWERS = (1.0, 0.5, 0.0)
_CLEAR_GAIN = 1.0  # In nats over all sequences; below it the earlier power stands.


class Calibration(Options):
    """Log scores are multiplied by scale / frames^length_power before they become probabilities."""

    scale: float = Field(gt=0)
    length_power: float = Field(ge=0, le=1)


def normalised(scores: Floats) -> Floats:
    """Shift each row so that its exponentials sum to 1. A row of -inf stays as it is."""
    best = scores.max(axis=1, keepdims=True)
    gaps = scores - np.where(best > -np.inf, best, 0.0)
    logs: Floats = gaps - np.log(np.maximum(np.exp(gaps).sum(axis=1, keepdims=True), 1.0))
    return logs


def fit_calibration(scores: Floats, truth: Ints, lengths: Ints, weights: Floats) -> Calibration:
    """The calibration that suits held-out `scores` (S, L) best."""
    least, best = np.inf, Calibration(scale=1, length_power=0)
    for power in _LENGTH_POWERS:
        # Never sharper than the raw posteriors for a sequence of typical length.
        most = float(np.median(lengths)) ** power
        scale, loss = fit_scale(scores / lengths[:, None] ** power, truth, weights, most)
        if loss < least - _CLEAR_GAIN:
            least, best = loss, Calibration(scale=scale, length_power=power)
    return best


def fit_scale(scores: Floats, truth: Ints, weights: Floats, most: float) -> tuple[float, float]:
    """The factor on `scores` (S, L), up to `most`, with the least cross-entropy; and that loss.

    Without a single error that would call for certainty, so half a sequence's worth of doubt is
    spread over each sequence's strongest rival.
    """
    rows = np.arange(len(truth))
    rivals = np.where(np.arange(scores.shape[1]) == truth[:, None], -np.inf, scores).argmax(axis=1)
    doubt = 0.5 / (len(truth) + 1)
    weights = weights / weights.mean()

    def loss(log_scale: float) -> float:
        logs = normalised(scores * np.exp(log_scale))
        return -float(weights @ ((1 - doubt) * logs[rows, truth] + doubt * logs[rows, rivals]))

    found = minimize_scalar(loss, bounds=(np.log(most) - 25, np.log(most)), method="bounded")
    return float(np.exp(found.x)), float(found.fun)
