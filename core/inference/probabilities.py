"""From log-likelihoods to each label's probability."""

import numpy as np

from trellis_hmm.core.arrays import Floats, Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.inference.likelihood import log_likelihood_table
from trellis_hmm.core.models.model import Calibration, Model


def label_scores(model: Model, sequences: Sequences) -> Floats:
    """(S, L) log P(sequence | label) + log P(label). The largest wins."""
    log_priors = np.log([model.priors[label] for label in model.classes])
    scores: Floats = log_likelihood_table(list(model.classes.values()), sequences) + log_priors
    return scores


def log_probabilities(scores: Floats, lengths: Ints, calibration: Calibration | None) -> Floats:
    """Calibration softens a row of scores and never reorders it. Impossible rows stay -inf."""
    if calibration is not None:
        scores = scores * (calibration.scale / lengths**calibration.length_power)[:, None]
    best = scores.max(axis=1, keepdims=True)
    gaps = scores - np.where(best > -np.inf, best, 0.0)
    logs: Floats = gaps - np.log(np.maximum(np.exp(gaps).sum(axis=1, keepdims=True), 1.0))
    return logs
