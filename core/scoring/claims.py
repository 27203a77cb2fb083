"""A claim's score: the per-frame log-likelihood ratio of the claimed label to everyone else."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.models.model import Model


def claim_scores(model: Model, sequences: Sequences, table: Floats) -> Floats:
    """From log-likelihoods (S, L), the score of each claim; not finite where a likelihood is 0."""
    if model.background is None:
        return against_cohort(table, sequences.lengths)
    return against_background(
        table, log_likelihoods(model.background, sequences), sequences.lengths
    )


def against_background(table: Floats, background: Floats, lengths: Ints) -> Floats:
    with np.errstate(invalid="ignore"):
        scores: Floats = (table - background[:, None]) / lengths[:, None]
    return scores


def against_cohort(table: Floats, lengths: Ints) -> Floats:
    """Without a background model, the mean likelihood of the other labels stands in for it."""
    n_labels = table.shape[1]
    padded = np.pad(table, [(0, 0), (1, 1)], constant_values=-np.inf)
    before = np.logaddexp.accumulate(padded, axis=1)[:, :-2]
    after = np.logaddexp.accumulate(padded[:, ::-1], axis=1)[:, ::-1][:, 2:]
    cohort = np.logaddexp(before, after) - np.log(max(n_labels - 1, 1))
    with np.errstate(invalid="ignore"):
        scores: Floats = (table - cohort) / lengths[:, None]
    return scores


def decidable(scores: Floats) -> Floats:
    """A sequence that neither side could produce supports no claim."""
    return np.where(np.isnan(scores), -np.inf, scores)
