"""Speaker verification: a claim's score, and thresholds from held-out false claims.

The score is the per-frame log-likelihood ratio of the claimed label to everyone else, for whom a
universal background model (UBM) stands, or else the cohort of the other labels.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.hmm.model import Hmm

Against = Literal["enrolled", "strangers"]

DEFAULT_FALSE_ACCEPT = 0.01
_MOST_SCORES = 10_000
_FARTHEST = 1e30


@dataclass(frozen=True, eq=False)
class Impostors:
    """The sorted scores of false claims on held-out sequences, from which thresholds are chosen."""

    enrolled: Floats
    strangers: Floats | None  # as if the model did not know the speaker


class Threshold(NamedTuple):
    value: float
    false_accept: float | None  # the share of held-out false claims that reach it
    stranger_false_accept: float | None


def claim_scores(ubm: Hmm | None, sequences: Sequences, table: Floats) -> Floats:
    """From log-likelihoods (S, L), the score of each claim; not finite where a likelihood is 0."""
    if ubm is None:
        return against_cohort(table, sequences.lengths)
    return against_background(table, log_likelihoods(ubm, sequences), sequences.lengths)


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


def collect_impostors(
    log_likelihoods: Floats, background: Floats | None, truth: Ints, lengths: Ints
) -> Impostors:
    """From held-out sequences: their scores (S, L), and (S,) under the background if there is one.

    A cohort holds an enrolled impostor's model, which lowers their score. So strangers are
    simulated by taking that model out.
    """
    n_labels = log_likelihoods.shape[1]
    is_false = np.arange(n_labels) != truth[:, None]
    if background is not None:
        scores = _thinned(against_background(log_likelihoods, background, lengths)[is_false])
        return Impostors(scores, scores)
    enrolled = _thinned(against_cohort(log_likelihoods, lengths)[is_false])
    if n_labels < 3:
        return Impostors(enrolled, None)
    others = log_likelihoods[is_false].reshape(len(truth), n_labels - 1)
    return Impostors(enrolled, _thinned(against_cohort(others, lengths).ravel()))


def choose_threshold(
    impostors: Impostors | None, false_accept: float | None, against: Against
) -> Threshold:
    """Without held-out scores or a stated rate it is 0: the claim must just beat the others."""
    scores = None if impostors is None else getattr(impostors, against)
    if impostors is None or scores is None:
        if false_accept is None and against == "enrolled":
            return Threshold(0.0, None, None)
        need = "calibration_folds, as the presets are" if impostors is None else "three labels"
        raise InvalidInput(
            f"the model has no held-out scores of false claims by {against} speakers to choose a "
            f"threshold from; it must be trained with {need}"
        )
    n_allowed = math.floor((false_accept or DEFAULT_FALSE_ACCEPT) * len(scores) + 1e-9)
    if false_accept is not None and not n_allowed:
        raise InvalidInput(
            f"a false-accept rate of {false_accept:g} cannot be told from {len(scores):,} "
            f"held-out false claims; the least is {1 / len(scores):.2g}"
        )
    value = float(np.nextafter(scores[-1 - min(n_allowed, len(scores) - 1)], np.inf))
    strangers = impostors.strangers
    return Threshold(
        value,
        float((impostors.enrolled >= value).mean()),
        None if strangers is None else float((strangers >= value).mean()),
    )


def _thinned(scores: Floats) -> Floats:
    """Sorted and finite, with evenly spaced ones standing for the rest."""
    ranked: Floats = np.sort(np.clip(decidable(scores), -_FARTHEST, _FARTHEST))
    count = min(len(ranked), _MOST_SCORES)
    return ranked[np.arange(1, count + 1) * len(ranked) // count - 1]
