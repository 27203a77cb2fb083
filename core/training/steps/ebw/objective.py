"""The maximum mutual information objective, and the statistics that make up its gradient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import log_softmax

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.hmm.aligner import e_step, log_likelihood_table
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.training.steps.ebw.single_pass import accumulate_all, fits_in_one_pass
from trellis_hmm.core.training.task import JointTask

_NEGLIGIBLE = 1e-3  # Of the largest coefficient among a label's own or competing sequences.


class MmiStatistics(NamedTuple):
    """One label's statistics. Their difference is the gradient."""

    numerator: GaussianStatistics  # its own sequences, weighted by 1 − P(label | sequence)
    denominator: GaussianStatistics  # all others, weighted by P(label | sequence)


class MmiResult(NamedTuple):
    objective: float  # the weighted sum of log P(true label | sequence)
    posteriors: Floats  # (S, L)
    statistics: list[MmiStatistics] | None = None  # each label's, if they were gathered on the way


@dataclass(frozen=True, eq=False)
class MmiObjective:
    sequences: Sequences
    truth: Ints  # (S,) the index of each sequence's label
    log_priors: Floats  # (L,)
    scales: Floats  # (S,) raw posteriors are all 0 or 1, so log-likelihoods are scaled down
    margin: float  # the true label must win by this much, after scaling

    @classmethod
    def of(
        cls, labels: list[str], task: JointTask, per_frame: bool, margin: float
    ) -> "MmiObjective":
        parts = [corpus.sequences for corpus in task.corpora.values()]
        sequences = Sequences.join(parts)
        truth = np.repeat([labels.index(label) for label in task.corpora], list(map(len, parts)))
        log_priors = np.log([task.priors[label] for label in labels])
        scales = 1 / (sequences.lengths if per_frame else np.ones(len(sequences)))
        return cls(sequences, truth, log_priors, scales, margin)

    def scaled(self, factor: float) -> "MmiObjective":
        return replace(self, scales=factor * self.scales)

    def typical_lead(self, table: Floats) -> float:
        """The median distance from a sequence's own label to its best rival; 1 if there is none."""
        is_own = self.truth[:, None] == np.arange(table.shape[1])
        leads = np.abs(table[is_own] - np.where(is_own, -np.inf, table).max(axis=1)) * self.scales
        leads = leads[(leads > 1e-9) & (leads < np.inf)]
        return float(np.median(leads)) if len(leads) else 1.0

    def select(self, which: Bools | Ints) -> "MmiObjective":
        return replace(
            self,
            sequences=self.sequences.select(which),
            truth=self.truth[which],
            scales=self.scales[which],
        )

    def evaluate(self, hmms: Sequence[GraphModel]) -> MmiResult:
        return self.evaluate_table(log_likelihood_table(hmms, self.sequences))

    def evaluate_with_statistics(
        self, hmms: Sequence[GraphModel], tick: Callable[[], None]
    ) -> MmiResult:
        """As `judge`, for when the contrasts will be wanted next."""
        if not fits_in_one_pass(hmms, self.sequences):
            return self.evaluate(hmms)
        table = np.empty((len(self.truth), len(hmms)))
        found: list[list[GaussianStatistics]] = [
            [_gather(h, self.sequences.select(slice(0)), tick)] * 2 for h in hmms
        ]
        for label in np.unique(self.truth):
            own = np.flatnonzero(self.truth == label)
            weigh = partial(self._weigh, own)
            table[own], statistics = accumulate_all(hmms, self.sequences.select(own), weigh, tick)
            for other, sides in enumerate(found):
                sides[int(other != label)] += statistics[other]
        return self.evaluate_table(table)._replace(
            statistics=[MmiStatistics(*sides) for sides in found]
        )

    def _weigh(self, group: Ints, which: slice, log_likelihoods: Floats) -> Floats:
        """How much some of a group's sequences count for each label, as `contrast` has it."""
        rows = group[which]
        posteriors = self.select(rows).evaluate_table(log_likelihoods).posteriors
        coefficients = np.abs(
            (self.truth[rows, None] == np.arange(posteriors.shape[1])) - posteriors
        )
        weights: Floats = (
            np.where(coefficients > 1e-12, coefficients, 0) * self._emphasis[rows, None]
        )
        return weights

    def evaluate_table(self, log_likelihoods: Floats) -> MmiResult:
        scores = log_likelihoods * self.scales[:, None] + self.log_priors
        own = np.arange(len(scores)), self.truth
        scores[own] -= self.margin
        log_posteriors = log_softmax(scores, axis=1)
        return MmiResult(
            float(self.sequences.weights @ log_posteriors[own]), np.exp(log_posteriors)
        )

    def statistics(
        self, label: int, hmm: GraphModel, result: MmiResult, tick: Callable[[], None]
    ) -> MmiStatistics:
        if result.statistics is not None:
            return result.statistics[label]
        is_own, posteriors = self.truth == label, result.posteriors[:, label]
        return MmiStatistics(
            self._statistics(hmm, is_own * (1 - posteriors), tick),
            self._statistics(hmm, ~is_own * posteriors, tick),
        )

    def ml_statistics(
        self, label: int, hmm: GraphModel, tick: Callable[[], None]
    ) -> GaussianStatistics:
        """The maximum-likelihood statistics."""
        return _gather(hmm, self._normalised.select(self.truth == label), tick)

    @property
    def _normalised(self) -> Sequences:
        """Weights that average 1, since C and τ are counted in frames."""
        return self.sequences.reweighted(self.sequences.weights / self.sequences.weights.mean())

    @cached_property
    def _emphasis(self) -> Floats:
        """A sequence's scale enters the gradient as a weight."""
        emphasis: Floats = self._normalised.weights * self.scales / self.scales.mean()
        return emphasis

    def _statistics(
        self, hmm: GraphModel, coefficients: Floats, tick: Callable[[], None]
    ) -> GaussianStatistics:
        weights = coefficients * self._emphasis
        matters = coefficients > max(_NEGLIGIBLE * coefficients.max(), 1e-12)
        return _gather(hmm, self.sequences.reweighted(weights).select(matters), tick)


def _gather(hmm: GraphModel, sequences: Sequences, tick: Callable[[], None]) -> GaussianStatistics:
    if not len(sequences):
        return as_mixtures(hmm.emissions).no_statistics()
    return cast(GaussianStatistics, e_step(hmm, sequences, tick=tick).emissions)
