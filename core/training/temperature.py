"""Finds the factor that turns scores into honest probabilities."""

import numpy as np
from scipy.optimize import minimize_scalar

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.scoring.probabilities import normalised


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
