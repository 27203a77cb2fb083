"""The maximum mutual information (MMI) objective, and the statistics that make up its gradient."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.special import log_softmax

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.hmm.aligner import Tick, e_step, log_likelihood_table
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.ebw.single_pass import accumulate_all, fits_in_one_pass

_NEGLIGIBLE = 1e-3  # Of the largest coefficient among a label's own or competing sequences.
_TYPICAL_LEAD = 3.0


class MmiStatistics(NamedTuple):
    """Of one model, without what cancels between the two. Their difference is the gradient."""

    numerator: GaussianStatistics  # from the truth
    denominator: GaussianStatistics  # from what competes with it


class MmiResult(NamedTuple):
    objective: float  # the weighted sum of log P(truth | sequence)
    posteriors: Floats  # (S, L) of the labels, if there are any
    statistics: list[MmiStatistics] | None = None  # each model's, if they were gathered on the way


@dataclass(frozen=True, eq=False)
class MmiObjective(ABC):
    sequences: Sequences
    truth: Ints  # (S,) the index of each sequence's model
    scales: Floats  # (S,) raw posteriors are all 0 or 1, so log-likelihoods are scaled down

    def select(self, which: Bools | Ints) -> Self:
        sequences = self.sequences.select(which)
        return replace(
            self, sequences=sequences, truth=self.truth[which], scales=self.scales[which]
        )

    @abstractmethod
    def evaluate(self, models: Sequence[GraphModel], tick: Tick, ahead: bool = False) -> MmiResult:
        """`ahead` says that the statistics will be wanted next."""

    @abstractmethod
    def statistics(
        self, index: int, model: GraphModel, result: MmiResult, tick: Tick
    ) -> MmiStatistics:
        """For a result that did not bring them."""

    def ml_statistics(self, index: int, model: GraphModel, tick: Tick) -> GaussianStatistics:
        """Those of maximum likelihood."""
        return _gather(model, self.sequences.select(self.truth == index), tick)


@dataclass(frozen=True, eq=False)
class LabelMmi(MmiObjective):
    """Each sequence's label against all the labels."""

    log_priors: Floats  # (L,)
    margin: float  # the true label must win by this much, after scaling

    @classmethod
    def of(
        cls, state: TrainingState, scale: float | None, per_frame: bool, margin: float
    ) -> tuple["LabelMmi", Floats]:
        """The objective, and the log-likelihoods (S, L) under the state's models."""
        sequences, truth = state.corpus.sequences, state.truth
        priors = np.array([state.priors[label] for label in state.models])
        # A label counts as its prior says. Otherwise the means would shift to undo that prior.
        weights = sequences.weights * priors[truth] / np.bincount(truth, sequences.weights)[truth]
        sequences = sequences.reweighted(weights / weights.mean())
        table = log_likelihood_table(list(state.models.values()), sequences)
        scales = 1 / (sequences.lengths if per_frame else np.ones(len(sequences)))
        scale = scale or _TYPICAL_LEAD / _typical_lead(table * scales[:, None], truth)
        return cls(sequences, truth, scale * scales, np.log(priors), margin), table

    def evaluate(self, models: Sequence[GraphModel], tick: Tick, ahead: bool = False) -> MmiResult:
        tick()
        if not (ahead and fits_in_one_pass(models, self.sequences)):
            return self.evaluate_table(log_likelihood_table(models, self.sequences))
        table = np.empty((len(self.truth), len(models)))
        numerators = [as_mixtures(model.emissions).no_statistics() for model in models]
        denominators = numerators.copy()
        for label in np.unique(self.truth):
            members = np.flatnonzero(self.truth == label)
            weigh = partial(self._weigh, members)
            table[members], found = accumulate_all(
                models, self.sequences.select(members), weigh, tick
            )
            for other, statistics in enumerate(found):
                (numerators if other == label else denominators)[other] += statistics
        return self.evaluate_table(table)._replace(
            statistics=list(map(MmiStatistics, numerators, denominators))
        )

    def evaluate_table(self, log_likelihoods: Floats) -> MmiResult:
        scores = log_likelihoods * self.scales[:, None] + self.log_priors
        true_cells = np.arange(len(scores)), self.truth
        scores[true_cells] -= self.margin
        log_posteriors = log_softmax(scores, axis=1)
        return MmiResult(
            float(self.sequences.weights @ log_posteriors[true_cells]), np.exp(log_posteriors)
        )

    def statistics(
        self, index: int, model: GraphModel, result: MmiResult, tick: Tick
    ) -> MmiStatistics:
        def gather(coefficients: Floats) -> GaussianStatistics:
            matters = coefficients > max(_NEGLIGIBLE * coefficients.max(), 1e-12)
            weighted = self.sequences.reweighted(coefficients * self._emphasis)
            return _gather(model, weighted.select(matters), tick)

        is_true, posteriors = self.truth == index, result.posteriors[:, index]
        return MmiStatistics(
            gather(np.where(is_true, 1 - posteriors, 0.0)),
            gather(np.where(is_true, 0.0, posteriors)),
        )

    def _weigh(self, members: Ints, which: slice, log_likelihoods: Floats) -> Floats:
        """How much some of `members` count for each label, as `statistics` has it."""
        rows = members[which]
        posteriors = self.select(rows).evaluate_table(log_likelihoods).posteriors
        coefficients = np.abs(
            (self.truth[rows, None] == np.arange(posteriors.shape[1])) - posteriors
        )
        weights: Floats = (
            np.where(coefficients > 1e-12, coefficients, 0) * self._emphasis[rows, None]
        )
        return weights

    @cached_property
    def _emphasis(self) -> Floats:
        """A sequence's scale enters the gradient as a weight."""
        emphasis: Floats = self.sequences.weights * self.scales / self.scales.mean()
        return emphasis


def _typical_lead(scores: Floats, truth: Ints) -> float:
    """The median distance from a sequence's label to its best rival; 1 if there is none."""
    is_true = truth[:, None] == np.arange(scores.shape[1])
    leads = np.abs(scores[is_true] - np.where(is_true, -np.inf, scores).max(axis=1))
    leads = leads[(leads > 1e-9) & (leads < np.inf)]
    return float(np.median(leads)) if len(leads) else 1.0


def _gather(model: GraphModel, sequences: Sequences, tick: Tick) -> GaussianStatistics:
    if not len(sequences):
        return as_mixtures(model.emissions).no_statistics()
    return cast(GaussianStatistics, e_step(model, sequences, tick=tick).emissions)
