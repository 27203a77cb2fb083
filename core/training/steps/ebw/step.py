"""Extended Baum-Welch: discriminative training by maximum mutual information."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.base.training_log import StopReason
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.hmm.aligner import Tick
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.ebw import rules
from trellis_hmm.core.training.steps.ebw.denominators import DenominatorKind
from trellis_hmm.core.training.steps.ebw.objective import LabelMmi, MmiObjective, MmiResult
from trellis_hmm.core.training.steps.ebw.word_objective import WordMmi
from trellis_hmm.core.training.steps.step import MOST_ITERATIONS, JointStep
from trellis_hmm.core.training.task import Task

_MOST_RETRIES = 16
_MOST_CONTROL_FACTOR = 1e30
_LEAST_CONTROL = 1e-3


_PATIENCE = 2


def hold_out(truth: Ints, share: float, random: np.random.Generator) -> Bools:
    """`share` of each label's sequences, rounded down."""
    aside = np.zeros(len(truth), bool)
    for label in np.unique(truth):
        members = random.permutation(np.flatnonzero(truth == label))
        aside[members[: math.floor(share * len(members))]] = True
    return aside


@dataclass(eq=False)
class EarlyStopping:
    """Keeps the iterate that did best on the held-out sequences; without any, the latest."""

    best: list[GraphModel] = field(default_factory=list)
    latest_objective: float | None = None
    _best_objective: float = -math.inf
    _n_worse: int = 0

    def see(self, models: list[GraphModel], held_out: MmiObjective, tick: Tick) -> None:
        if len(held_out.sequences):
            self.latest_objective = held_out.evaluate(models, tick).objective
            if self.latest_objective <= self._best_objective:
                self._n_worse += 1
                return
            self._best_objective = self.latest_objective
        self.best, self._n_worse = models, 0

    @property
    def has_lost_patience(self) -> bool:
        return self._n_worse >= _PATIENCE


class _Iterate(NamedTuple):
    models: list[GraphModel]
    result: MmiResult
    control_factor: float = 1.0  # multiplies C in the next update
    n_retries: int = 0  # so far


class ExtendedBaumWelch(JointStep):
    """Moves Gaussians towards their own label's sequences and away from those they attract.

    The objective is the sum of log P(true label | sequence), with `scale` and `margin` applied.
    """

    method: Literal["ebw"] = "ebw"
    rule: rules.Rule = "classic"
    relaxation: rules.Relaxation = Field(
        "linear", description="For `arithmetic` and `geometric`: g(α) = α, or α / (1 + α)."
    )
    iterations: int = Field(4, ge=1, le=MOST_ITERATIONS, description="The most updates.")
    tolerance: float = Field(
        1e-5, ge=0, description="Stop at a smaller gain per sequence; 0 runs every iteration."
    )
    control: Literal["safe", "least"] | Annotated[float, Field(gt=0, le=1e30)] = Field(
        "safe",
        description="The constant C. `safe`: twice what keeps variances positive, and at least "
        "twice the competing occupancy. `least`: the first of 1, 1.1, 1.1², … that keeps them "
        "positive. A number: that, where it does.",
    )
    growth: float | None = Field(
        None, ge=1, le=100, description="Multiplies C every iteration: 2 for `least`, else 1."
    )
    damping: float = Field(
        50.0, ge=0, le=1e12, description="Frames added to the `safe` C, to steady rare Gaussians."
    )
    smoothing: float = Field(
        0.0, ge=0, le=1e12, description="I-smoothing: frames' worth of maximum-likelihood pull."
    )
    update_weights: bool = True
    scale: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="Multiplies the log-likelihoods. By default, so that the typical lead is 3.",
    )
    per_frame: bool = Field(True, description="Divide each log-likelihood by its length too.")
    margin: float = Field(
        3.0, ge=0, le=1e6, description="The lead that the true label is asked for, after scaling."
    )
    held_out: float = Field(
        0.0, ge=0, le=0.5, description="A share of the sequences kept aside to choose when to stop."
    )
    denominator: DenominatorKind = Field(
        "auto",
        description="What a recogniser's transcripts compete with: an exact loop of the `words`, "
        "or a pruned bigram of the `states`. `auto` takes the loop where it is small.",
    )

    needs_rivals: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    @property
    def n_passes(self) -> int:
        return 4 * self.iterations

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        models, tick = list(state.models.values()), task.monitor.poll
        aside = hold_out(state.truth, self.held_out, task.random)
        if self.held_out and not aside.any():
            task.log.warn("too few sequences to hold any out, so there is no early stopping")
        mmi: MmiObjective
        if state.acoustic_model:
            mmi = WordMmi.of(
                state.acoustic_model, state.corpus.sequences, self.scale, self.denominator, tick
            )
            first = mmi.select(~aside).evaluate(models, tick, ahead=True)
        else:
            mmi, table = LabelMmi.of(state, self.scale, self.per_frame, self.margin)
            first = mmi.select(~aside).evaluate_table(table[~aside])
        stopping, reason = self._optimise(
            _Iterate(models, first), mmi.select(~aside), mmi.select(aside), task
        )
        task.log.stop(reason)
        return state.with_models(dict(zip(state.models, stopping.best, strict=True)))

    def _optimise(
        self, old: _Iterate, mmi: MmiObjective, held_out: MmiObjective, task: Task
    ) -> tuple[EarlyStopping, StopReason]:
        least_gain, stopping = self.tolerance * mmi.sequences.weights.sum(), EarlyStopping()
        stopping.see(old.models, held_out, task.monitor.poll)
        first, old, stopping = task.resume((0, old, stopping))
        for iteration in range(first, self.iterations):
            task.checkpoint((iteration, old, stopping))
            task.log.record(old.result.objective, stopping.latest_objective)
            monitor = task.monitor.part(iteration, self.iterations)
            is_last = iteration + 1 == self.iterations
            new = self._improve(old, mmi, task.settings.floor, monitor, is_last)
            if new is None:
                return stopping, "no_gain"
            if new.n_retries and not old.n_retries and isinstance(self.control, float):
                task.log.warn(
                    f"the objective fell with C = {self.control:g}, so C was doubled and the "
                    f"update retried {counted(new.n_retries, 'time')}"
                )
            stopping.see(new.models, held_out, task.monitor.poll)
            if stopping.has_lost_patience:
                return stopping, "held_out"
            gain = new.result.objective - old.result.objective
            if gain < least_gain and not is_last:
                return stopping, "converged"
            old = new
        return stopping, "iteration_cap"

    def _improve(
        self, old: _Iterate, mmi: MmiObjective, floor: Floor, monitor: Monitor, is_last: bool
    ) -> _Iterate | None:
        """Update every label that has data, doubling C until the objective does not fall."""
        labels = np.unique(mmi.truth).tolist()
        updates = parallel_map(partial(self._update, old, mmi, monitor), labels)
        growth = self.growth or (2.0 if self.control == "least" else 1.0)
        for n_retries in range(_MOST_RETRIES):
            monitor.report(0.5)
            models, control_factor = (
                list(old.models),
                min(old.control_factor * 2**n_retries, _MOST_CONTROL_FACTOR),
            )
            for label, update in zip(labels, updates, strict=True):
                models[label] = models[label].with_emissions(update.take(control_factor, floor))
            # A first try seldom fails, so it gathers the next iteration's statistics as it goes.
            result = mmi.evaluate(models, monitor.poll, ahead=not (is_last or n_retries))
            if result.objective >= old.result.objective:
                return _Iterate(models, result, control_factor * growth, old.n_retries + n_retries)
        return None

    def _update(
        self, old: _Iterate, mmi: MmiObjective, monitor: Monitor, label: int
    ) -> rules.Update:
        model, tick = old.models[label], partial(monitor.report, 0.0)
        mixtures = as_mixtures(model.emissions)
        gathered = old.result.statistics
        numerator, denominator = (
            gathered[label] if gathered else mmi.statistics(label, model, old.result, tick)
        )
        net = numerator + denominator.scaled(-1.0)
        if self.smoothing:
            likeliest = mmi.ml_statistics(label, model, tick)
            net += likeliest.scaled(self.smoothing / np.maximum(likeliest.occupancy, 1.0))
        least = rules.least_controls(mixtures, net, self.rule, self.relaxation)
        controls, weights = self._controls(least, denominator.occupancy), mixtures.weights
        if self.update_weights:
            weights = rules.update_weights(
                mixtures, numerator.occupancy, denominator.occupancy, controls
            )
        return rules.Update(mixtures, net, controls, weights, self.rule, self.relaxation)

    def _controls(self, least: Floats, denominator: Floats) -> Floats:
        if self.control == "safe":
            safe: Floats = 2 * np.maximum(least, np.maximum(denominator, _LEAST_CONTROL))
            return safe + self.damping
        if self.control == "least":
            powers = np.floor(np.log(np.maximum(least, 1 / 1.05)) / np.log(1.1) + 1)
            return np.asarray(1.1**powers)
        return np.maximum(self.control, 1.1 * least)
