"""Boosting Baum-Welch: every iteration rebuilds each state's density as an ensemble."""

import math
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.training_log import StopReason
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import assigned_log_densities
from trellis_hmm.core.emissions.gmm.growing import (
    blend,
    choose,
    emphasise,
    line_search,
    log_blend,
    refit,
)
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.hmm.aligner import align_softly
from trellis_hmm.core.hmm.model import AnyModel
from trellis_hmm.core.training.steps.step import MOST_ITERATIONS, LabelStep
from trellis_hmm.core.training.task import LabelTask

_LEAST_GAIN = 1e-6  # In nats per frame; less is rounding.


class Boosting(LabelStep):
    """Each round fits a small mixture to the frames that the ensemble so far explains worst.

    The objective is the total log-likelihood.
    """

    method: Literal["boosting"] = "boosting"
    iterations: int = Field(5, ge=1, le=MOST_ITERATIONS, description="The most rebuilds.")
    tolerance: float = Field(
        1e-4, ge=0, description="Stop at a smaller gain, in nats per frame; 0 runs every iteration."
    )
    rounds: int = Field(4, ge=1, description="The most small mixtures in an ensemble.")
    round_components: int = Field(2, ge=1, description="Gaussians in each small mixture.")
    passes: int = Field(2, ge=1, le=1000, description="EM passes on each small mixture.")
    alpha: float = Field(
        0.05, ge=0, le=1, description="Frames are weighted by density^−alpha; 1 is as published."
    )
    limit: float | None = Field(
        2.0,
        ge=1,
        le=1e12,
        description="The most that a frame may weigh, in typical frames; null is as published.",
    )

    takes_missing: ClassVar[bool] = True

    def size_after(self, components: int) -> int:
        return max(components, self.rounds * self.round_components)

    @property
    def n_passes(self) -> int:
        return self.iterations * self.rounds

    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel:
        least_gain = self.tolerance * task.weighted_frames if self.tolerance else -math.inf
        targets = np.ones(model.n_states, np.int64)
        first, model, previous, targets = task.resume((0, model, -math.inf, targets))
        reason: StopReason = "iteration_cap"
        for iteration in range(first, self.iterations):
            task.checkpoint((iteration, model, previous, targets))
            monitor = task.monitor.part(iteration, self.iterations)
            tick = partial(monitor.report, 0.0)
            frames, total, counts = align_softly(model, task.sequences, task.settings.beam, tick)
            task.log.record(total)
            if total - previous < least_gain:
                reason = "converged"
                break
            if iteration == 0:
                targets = task.affordable_sizes(frames.totals(), self.size_after(1))
            old, previous = as_mixtures(model.emissions), total
            new, log_new = self._ensemble(frames, targets, old.is_full, task, monitor)
            is_better = frames.totals(log_new - assigned_log_densities(old, frames)) > 0
            model = task.settings.with_transitions_from(model, counts)
            model = model.with_emissions(choose(is_better, new, old))
        if short := int((as_mixtures(model.emissions).sizes < targets).sum()):
            task.log.warn(
                f"{short} of {counted(model.n_states, 'state')} kept fewer Gaussians than the "
                "rounds allow, as more gained nothing"
            )
        task.log.stop(reason)
        return model

    def _ensemble(
        self, frames: StateFrames, targets: Ints, is_full: bool, task: LabelTask, monitor: Monitor
    ) -> tuple[GaussianMixtures, Floats]:
        """The new density of every state, and its log at each of the state's frames."""

        def small_mixture(weighted: StateFrames, room: Ints) -> tuple[GaussianMixtures, Floats]:
            sizes, floor = np.clip(room, 1, self.round_components), task.settings.floor
            start = GaussianMixtures.clustered(weighted, sizes, is_full, floor, task.random)
            fitted = refit(start, weighted, floor, self.passes)
            return fitted, assigned_log_densities(fitted, frames)

        ensemble, log_ensemble = small_mixture(frames, targets)
        rising = np.ones(frames.n_states, bool)
        for round_ in range(1, self.rounds):
            monitor.report(round_ / self.rounds)
            rising &= ensemble.sizes < targets
            if not rising.any():
                break
            misfits = self._emphasise_misfits(frames, log_ensemble)
            new, log_new = small_mixture(misfits, targets - ensemble.sizes)
            shares = line_search(log_ensemble, log_new, frames)
            log_blended = log_blend(log_ensemble, log_new, shares, frames)
            rising &= frames.totals(log_blended - log_ensemble) > _LEAST_GAIN * frames.totals()
            ensemble = blend(ensemble, new, shares * rising)
            log_ensemble = np.where(rising.repeat(frames.sizes), log_blended, log_ensemble)
        return ensemble, log_ensemble

    def _emphasise_misfits(self, frames: StateFrames, log_densities: Floats) -> StateFrames:
        """Without a limit, a few outliers outweigh all else, and Gaussians collapse onto them."""
        typical = frames.totals(log_densities) / np.maximum(frames.totals(), 1e-300)
        log_emphasis = self.alpha * (frames.spread(typical) - log_densities)
        return emphasise(frames, np.minimum(log_emphasis, math.log(self.limit or math.inf)))
