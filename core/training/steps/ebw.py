"""Extended Baum-Welch: discriminative training by maximum mutual information."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from trellis_hmm.core.arrays import Bools, Floats
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.inference.statistics import GaussianStatistics
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.models.hmm import Hmm
from trellis_hmm.core.monitor import Monitor
from trellis_hmm.core.threads import parallel_map
from trellis_hmm.core.training import ebw_rules
from trellis_hmm.core.training.floors import Floor
from trellis_hmm.core.training.mutual_information import Judgement, MutualInformation
from trellis_hmm.core.training.report import StopReason
from trellis_hmm.core.training.steps.step import MOST_ITERATIONS, JointStep
from trellis_hmm.core.training.task import JointTask, mixtures_of
from trellis_hmm.core.wording import counted

_MOST_RETRIES = 16
_PATIENCE = 2
_LEAST_CONTROL = 1e-3


class _Direction(NamedTuple):
    """Everything about one label's update that backing off does not change."""

    net: GaussianStatistics
    controls: Floats
    weights: Floats


class _Step(NamedTuple):
    hmms: list[Hmm]
    judgement: Judgement
    n_retries: int


class ExtendedBaumWelch(JointStep):
    """Moves Gaussians towards their own label's sequences and away from those they attract.

    The objective is the sum of log P(true label | sequence), with `scale` and `margin` applied.
    """

    method: Literal["ebw"] = "ebw"
    rule: ebw_rules.Rule = "classic"
    relaxation: ebw_rules.Relaxation = Field(
        "linear", description="For `arithmetic` and `geometric`: g(α) = α, or α / (1 + α)."
    )
    iterations: int = Field(8, ge=1, le=MOST_ITERATIONS, description="The most updates.")
    tolerance: float = Field(
        1e-5, ge=0, description="Stop at a smaller gain per sequence; 0 runs every iteration."
    )
    control: Literal["safe", "least"] | Annotated[float, Field(gt=0, le=1e30)] | None = Field(
        None,
        description="The constant C. `safe`: twice what keeps variances positive, and at least "
        "twice the competing occupancy. `least`: the first of 1, 1.1, 1.1², … that keeps them "
        "positive. A number: that, where it does. By default `least` for `modified`, else `safe`.",
    )
    growth: float | None = Field(
        None, ge=1, le=100, description="Multiplies C every iteration: 2 for `modified`, else 1."
    )
    smoothing: float = Field(
        0.0, ge=0, le=1e12, description="I-smoothing: frames' worth of maximum-likelihood pull."
    )
    update_weights: bool = True
    scale: float = Field(1.0, gt=0, le=1e6, description="Multiplies the log-likelihoods.")
    per_frame: bool = Field(True, description="Divide each log-likelihood by its length too.")
    margin: float = Field(
        1.0, ge=0, le=1e6, description="The lead that the true label is asked for, after scaling."
    )
    held_out: float = Field(
        0.0, ge=0, le=0.5, description="A share of the sequences kept aside to choose when to stop."
    )

    def fit(self, classes: Mapping[str, Hmm], task: JointTask) -> dict[str, Hmm]:
        everything = self._objective(list(classes), task)
        aside = self._set_aside(everything, task)
        training, watched = everything.select(~aside), everything.select(aside)
        least_gain = self.tolerance * training.sequences.weights.sum()
        growth = self.growth or (2.0 if self.rule == "modified" else 1.0)

        best = hmms = list(classes.values())
        judgement = training.judge(hmms)
        best_watched = last_watched = watched.judge(hmms).objective if aside.any() else None
        caution, n_retries, n_worse = 1.0, 0, 0
        reason: StopReason = "iteration_cap"
        for iteration in range(self.iterations):
            monitor = task.monitor.part(iteration, self.iterations)
            task.journal.record(judgement.objective, last_watched)
            step = self._step(hmms, training, judgement, caution, task.rules.floor, monitor)
            if step is None:
                reason = "no_gain"
                break
            gain = step.judgement.objective - judgement.objective
            hmms, judgement, n_retries = step.hmms, step.judgement, n_retries + step.n_retries
            caution = min(caution * 2**step.n_retries * growth, 1e30)
            if best_watched is None:
                best = hmms
            elif (last_watched := watched.judge(hmms).objective) > best_watched:
                best, best_watched, n_worse = hmms, last_watched, 0
            elif (n_worse := n_worse + 1) == _PATIENCE:
                reason = "held_out"
                break
            if gain < least_gain:
                reason = "converged"
                break
        if n_retries and isinstance(self.control, float):
            task.journal.warn(
                f"the objective fell with C = {self.control:g}, so C was doubled and the update "
                f"retried {counted(n_retries, 'time')}"
            )
        task.journal.stop(reason)
        return dict(zip(classes, best, strict=True))

    def _objective(self, labels: list[str], task: JointTask) -> MutualInformation:
        parts = [corpus.sequences for corpus in task.corpora.values()]
        sequences = Sequences.join(parts)
        truth = np.repeat([labels.index(label) for label in task.corpora], list(map(len, parts)))
        log_priors = np.log([task.priors[label] for label in labels])
        scales = self.scale / (sequences.lengths if self.per_frame else np.ones(len(sequences)))
        return MutualInformation(sequences, truth, log_priors, scales, self.margin)

    def _set_aside(self, everything: MutualInformation, task: JointTask) -> Bools:
        aside = np.zeros(len(everything.truth), bool)
        for label in np.unique(everything.truth):
            own = task.random.permutation(np.flatnonzero(everything.truth == label))
            aside[own[: math.floor(self.held_out * len(own))]] = True
        if self.held_out and not aside.any():
            task.journal.warn("too few sequences to hold any out, so there is no early stopping")
        return aside

    def _step(
        self,
        hmms: list[Hmm],
        training: MutualInformation,
        judgement: Judgement,
        caution: float,
        floor: Floor,
        monitor: Monitor,
    ) -> _Step | None:
        """Update every label, doubling C until the objective does not fall."""
        find = partial(self._direction, hmms, training, judgement, monitor)
        directions = parallel_map(find, range(len(hmms)))
        for n_retries in range(_MOST_RETRIES):
            monitor.report(0.6)
            moved = [
                replace(hmm, emissions=self._move(hmm, way, caution * 2**n_retries, floor))
                for hmm, way in zip(hmms, directions, strict=True)
            ]
            outcome = training.judge(moved)
            if outcome.objective >= judgement.objective:
                return _Step(moved, outcome, n_retries)
        return None

    def _direction(
        self,
        hmms: list[Hmm],
        training: MutualInformation,
        judgement: Judgement,
        monitor: Monitor,
        label: int,
    ) -> _Direction:
        hmm, tick = hmms[label], partial(monitor.report, 0.0)
        mixtures = mixtures_of(hmm)
        true, rival = training.contrast(label, hmm, judgement, tick)
        net = true + rival.scaled(-1.0)
        if self.smoothing:
            own = training.own_statistics(label, hmm, tick)
            net += own.scaled(self.smoothing / np.maximum(own.occupancy, 1.0))

        least = ebw_rules.least_controls(mixtures, net, self.rule, self.relaxation)
        control = self.control or ("least" if self.rule == "modified" else "safe")
        if control == "safe":
            controls = 2 * np.maximum(least, np.maximum(rival.occupancy, _LEAST_CONTROL))
        elif control == "least":
            controls = 1.1 ** np.floor(np.log(np.maximum(least, 1 / 1.05)) / np.log(1.1) + 1)
        else:
            controls = np.maximum(control, 1.1 * least)

        weights = mixtures.weights
        if self.update_weights:
            # As many frames on both sides leave the gradient alone, and hold weights away from 0.
            anchor = weights * np.add.reduceat(controls, mixtures.offsets[:-1])[mixtures.owners]
            weights = ebw_rules.update_weights(
                mixtures, true.occupancy + anchor, rival.occupancy + anchor
            )
        return _Direction(net, controls, weights)

    def _move(self, hmm: Hmm, way: _Direction, caution: float, floor: Floor) -> GaussianMixtures:
        old = mixtures_of(hmm)
        means, covariances = ebw_rules.update_gaussians(
            old, way.net, caution * way.controls, self.rule, self.relaxation
        )
        weights = old.weights + (way.weights - old.weights) / caution
        return GaussianMixtures(old.offsets, weights, means, floor.apply(covariances))
