"""Boosted mixture learning: each new Gaussian goes where the mixture so far fits worst."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import expit, logit

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.training_log import StopReason
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import assigned_log_densities
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.growing import blend, collapse, emphasise, line_search, refit
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.hmm.model import AnyModel, GraphModel
from trellis_hmm.core.training.steps.growth import (
    DEFAULT_PASSES,
    Growth,
    GrowthStep,
    aligned_frames,
)
from trellis_hmm.core.training.task import LabelTask


class BoostedMixtureLearning(GrowthStep):
    """Aligns by Viterbi, adds a Gaussian to every state, and repeats. Transitions stay fixed.

    The objective is the total log-probability of the best paths.
    """

    method: Literal["bml"] = "bml"
    first_weights: Literal["plain", "decay", "sampling"] = Field(
        "decay",
        description="How frames are weighted to place a Gaussian, with F the mixture so far: by "
        "1/F, by F^−alpha, or equally if −log F is above its mean plus beta deviations.",
    )
    alpha: float = Field(0.05, ge=0, le=1)
    beta: float = Field(-0.5, ge=-10, le=10)
    gradient_passes: int = Field(
        0, ge=0, le=100, description="Refits of the new Gaussian f with weights f/F."
    )
    partial_em: int = Field(2, ge=0, le=1000, description="EM passes on the new Gaussian alone.")
    global_em: int | None = Field(
        None, ge=0, le=1000, description=f"EM passes on the whole mixture. {DEFAULT_PASSES}"
    )
    iterative: bool = Field(
        False, description="Align with the finished model, and grow every state again on that."
    )

    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel:
        frames, objective = aligned_frames(model, task)
        targets = task.affordable_sizes(frames.totals(), self.components)
        progress = task.monitor.between(0, 0.5 if self.iterative else 1)
        mixtures = as_mixtures(model.emissions)
        first, mixtures, growth = task.resume((0, mixtures, Growth.begin(self, mixtures, targets)))
        for round_ in range(first, growth.n_rounds):
            progress.report(round_ / growth.n_rounds)
            if not growth.growing.any():
                break
            task.checkpoint((round_, mixtures, growth))
            if round_:
                frames, objective = aligned_frames(model.with_emissions(mixtures), task)
            task.log.record(objective)
            mixtures = self._grow(mixtures, frames, growth, task.settings.floor)
        mixtures, reason = growth.result(frames, task.settings.floor)
        if self.iterative:
            mixtures, reason = self._regrow(model.with_emissions(mixtures), targets, task)
        task.log.stop(reason)
        return model.with_emissions(mixtures)

    def _regrow(
        self, model: GraphModel, targets: Ints, task: LabelTask
    ) -> tuple[GaussianMixtures, StopReason]:
        frames, objective = aligned_frames(model, task)
        task.log.record(objective)
        mixtures = refit(
            collapse(as_mixtures(model.emissions), task.settings.floor), frames, task.settings.floor
        )
        growth = Growth.begin(self, mixtures, targets)
        for round_ in range(growth.n_rounds):
            task.monitor.report(0.5 + round_ / growth.n_rounds / 2)
            if growth.growing.any():
                mixtures = self._grow(mixtures, frames, growth, task.settings.floor)
        return growth.result(frames, task.settings.floor)

    def _grow(
        self, old: GaussianMixtures, frames: StateFrames, growth: Growth, floor: Floor
    ) -> GaussianMixtures:
        growing = frames if growth.growing.all() else frames.only(growth.growing)
        log_old = assigned_log_densities(old, growing)
        new = refit(collapse(old, floor), self._emphasise_misfits(growing, log_old), floor)
        for _ in range(self.gradient_passes):
            new = refit(
                new, emphasise(growing, assigned_log_densities(new, growing) - log_old), floor
            )

        if self.partial_em:
            shares = 1 / (old.sizes + 1)
        else:
            shares = line_search(log_old, assigned_log_densities(new, growing), growing)
        for _ in range(self.partial_em):
            log_odds = (
                assigned_log_densities(new, growing) - log_old + growing.spread(logit(shares))
            )
            claimed = growing.reweighted(growing.weights * expit(log_odds))
            new, shares = refit(new, claimed, floor), _ratio(claimed.totals(), growing.totals())

        # A share of exactly 0 or 1 would leave the state no larger than it was.
        shares = np.where(growing.sizes > 0, np.clip(shares, 1e-3, 1 - 1e-3), 0.0)
        passes = self._passes(self.global_em, old.width)
        grown = refit(blend(old, new, shares), frames, floor, passes)
        growth.finish_round(old, grown, growing)
        return grown

    def _emphasise_misfits(self, frames: StateFrames, log_densities: Floats) -> StateFrames:
        if self.first_weights != "sampling":
            power = 1.0 if self.first_weights == "plain" else self.alpha
            return emphasise(frames, -power * log_densities)
        totals = frames.totals()
        surprise = frames.spread(_ratio(frames.totals(log_densities), totals)) - log_densities
        deviations = np.sqrt(_ratio(frames.totals(surprise**2), totals))
        return frames.reweighted(
            frames.weights * (surprise > self.beta * frames.spread(deviations))
        )


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
    return ratio
