"""Extended Baum-Welch: discriminative training by maximum mutual information."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, ClassVar, Literal, NamedTuple, cast

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.base.training_log import StopReason
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.hmm.aligner import log_likelihood_table
from trellis_hmm.core.hmm.model import GraphModel, Hmm
from trellis_hmm.core.steps.step import MOST_ITERATIONS, JointStep
from trellis_hmm.core.training.discriminative import rules
from trellis_hmm.core.training.discriminative.held_out import Watch, set_aside
from trellis_hmm.core.training.discriminative.mutual_information import Judgement, MutualInformation
from trellis_hmm.core.training.task import JointTask, Task

_TYPICAL_LEAD = 3.0
_MOST_RETRIES = 16
_MOST_CAUTION = 1e30
_LEAST_CONTROL = 1e-3


class _Iterate(NamedTuple):
    hmms: list[GraphModel]
    judgement: Judgement
    caution: float = 1.0  # multiplies C in the next update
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

    needs_rivals: ClassVar[bool] = True

    @property
    def n_passes(self) -> int:
        return 4 * self.iterations

    def fit(self, classes: Mapping[str, Hmm], task: JointTask) -> dict[str, Hmm]:
        hmms: list[GraphModel] = list(classes.values())
        data = MutualInformation.of(list(classes), task, self.per_frame, self.margin)
        table = log_likelihood_table(hmms, data.sequences)
        data = data.scaled(self.scale or _TYPICAL_LEAD / data.typical_lead(table))
        return dict(
            zip(classes, cast("list[Hmm]", self.train(hmms, data, task, table)), strict=True)
        )

    def train(
        self,
        hmms: list[GraphModel],
        data: MutualInformation,
        task: Task,
        table: Floats | None = None,
    ) -> list[GraphModel]:
        """`table` has the sequences' log-likelihoods under `hmms`, if those are known."""
        aside = set_aside(data.truth, self.held_out, task.random)
        if self.held_out and not aside.any():
            task.log.warn("too few sequences to hold any out, so there is no early stopping")
        watched, data = data.select(aside), data.select(~aside)
        first = _Iterate(
            hmms, data.judge(hmms) if table is None else data.judge_table(table[~aside])
        )
        watch, reason = self._climb(first, data, watched, task)
        task.log.stop(reason)
        return watch.best

    def _climb(
        self, old: _Iterate, data: MutualInformation, watched: MutualInformation, task: Task
    ) -> tuple[Watch, StopReason]:
        least_gain, watch = self.tolerance * data.sequences.weights.sum(), Watch()
        watch.see(old.hmms, watched)
        first, old, watch = task.resume((0, old, watch))
        for iteration in range(first, self.iterations):
            task.checkpoint((iteration, old, watch))
            task.log.record(old.judgement.objective, watch.latest_objective)
            monitor = task.monitor.part(iteration, self.iterations)
            is_last = iteration + 1 == self.iterations
            new = self._improve(old, data, task.rules.floor, monitor, is_last)
            if new is None:
                return watch, "no_gain"
            if new.n_retries and not old.n_retries and isinstance(self.control, float):
                task.log.warn(
                    f"the objective fell with C = {self.control:g}, so C was doubled and the "
                    f"update retried {counted(new.n_retries, 'time')}"
                )
            watch.see(new.hmms, watched)
            if watch.has_lost_patience:
                return watch, "held_out"
            gain = new.judgement.objective - old.judgement.objective
            if gain < least_gain and not is_last:
                return watch, "converged"
            old = new
        return watch, "iteration_cap"

    def _improve(
        self, old: _Iterate, data: MutualInformation, floor: Floor, monitor: Monitor, is_last: bool
    ) -> _Iterate | None:
        """Update every label that has data, doubling C until the objective does not fall."""
        labels = np.unique(data.truth).tolist()
        updates = parallel_map(partial(self._update, old, data, monitor), labels)
        growth = self.growth or (2.0 if self.control == "least" else 1.0)
        for n_retries in range(_MOST_RETRIES):
            monitor.report(0.5)
            hmms, caution = list(old.hmms), min(old.caution * 2**n_retries, _MOST_CAUTION)
            for label, update in zip(labels, updates, strict=True):
                hmms[label] = hmms[label].with_emissions(update.take(caution, floor))
            # A first try seldom fails, so it gathers the next iteration's statistics as it goes.
            if is_last or n_retries:
                judgement = data.judge(hmms)
            else:
                judgement = data.judge_ahead(hmms, partial(monitor.report, 0.5))
            if judgement.objective >= old.judgement.objective:
                return _Iterate(hmms, judgement, caution * growth, old.n_retries + n_retries)
        return None

    def _update(
        self, old: _Iterate, data: MutualInformation, monitor: Monitor, label: int
    ) -> rules.Update:
        hmm, tick = old.hmms[label], partial(monitor.report, 0.0)
        mixtures = as_mixtures(hmm.emissions)
        true, rival = data.contrast(label, hmm, old.judgement, tick)
        net = true + rival.scaled(-1.0)
        if self.smoothing:
            own = data.own_statistics(label, hmm, tick)
            net += own.scaled(self.smoothing / np.maximum(own.occupancy, 1.0))
        least = rules.least_controls(mixtures, net, self.rule, self.relaxation)
        controls, weights = self._controls(least, rival.occupancy), mixtures.weights
        if self.update_weights:
            weights = rules.update_weights(mixtures, true.occupancy, rival.occupancy, controls)
        return rules.Update(mixtures, net, controls, weights, self.rule, self.relaxation)

    def _controls(self, least: Floats, rival: Floats) -> Floats:
        if self.control == "safe":
            safe: Floats = 2 * np.maximum(least, np.maximum(rival, _LEAST_CONTROL))
            return safe + self.damping
        if self.control == "least":
            powers = np.floor(np.log(np.maximum(least, 1 / 1.05)) / np.log(1.1) + 1)
            return np.asarray(1.1**powers)
        return np.maximum(self.control, 1.1 * least)
