"""Mixture splitting, the usual way to grow mixtures and the baseline for the others."""

from typing import Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Bools, Ints, offsets_of
from trellis_hmm.core.emissions.gmm.mixtures import EMPTY_WEIGHT, GaussianMixtures, as_mixtures
from trellis_hmm.core.hmm.model import AnyModel
from trellis_hmm.core.training.steps.growth import (
    DEFAULT_PASSES,
    Growth,
    GrowthStep,
    aligned_frames,
)
from trellis_hmm.core.training.task import LabelTask


class Splitting(GrowthStep):
    """Splits one Gaussian in every state, runs Baum-Welch, and repeats.

    The objective is the total log-likelihood. It dips at each split, before EM makes use of it.
    """

    method: Literal["split"] = "split"
    passes: int | None = Field(
        None, ge=1, le=1000, description=f"Baum-Welch passes after a split. {DEFAULT_PASSES}"
    )
    offset: float = Field(
        0.2, gt=0, le=3, description="How far each copy's mean moves, in standard deviations."
    )

    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel:
        frames, _ = aligned_frames(model, task)
        mixtures = as_mixtures(model.emissions)
        targets = task.affordable_sizes(frames.totals(), self.components)
        growth = Growth.begin(self, mixtures, targets)
        times_split = np.zeros(mixtures.n_components, np.int64)
        first, model, growth, times_split = task.resume((0, model, growth, times_split))
        for round_ in range(first, growth.n_rounds):
            if not growth.growing.any():
                break
            task.checkpoint((round_, model, growth, times_split))
            if self.bic and round_:
                frames, _ = aligned_frames(model, task)
            before = as_mixtures(model.emissions)
            mixtures, times_split = split_once(before, times_split, growth.growing, self.offset)
            model = self._settle(model.with_emissions(mixtures), task, round_ / growth.n_rounds)
            growth.finish_round(before, as_mixtures(model.emissions), frames)
        mixtures, reason = growth.result(frames, task.settings.floor)
        if reason == "bic":
            model = self._settle(model.with_emissions(mixtures), task, 1.0)
        task.log.stop(reason)
        return model

    def _settle(self, model: AnyModel, task: LabelTask, progress: float) -> AnyModel:
        for _ in range(self._passes(self.passes, as_mixtures(model.emissions).width)):
            statistics = task.e_step(model, progress)
            task.log.record(statistics.total)
            model = task.settings.m_step(model, statistics)
        return model


def split_once(
    mixtures: GaussianMixtures, times_split: Ints, states: Bools, offset: float
) -> tuple[GaussianMixtures, Ints]:
    """In each of `states`, halve the heaviest of the Gaussians that were split least often."""
    merit = np.where(mixtures.weights > EMPTY_WEIGHT, mixtures.weights - times_split, -np.inf)
    ranked = np.lexsort((-merit, mixtures.owners))
    chosen = ranked[mixtures.offsets[:-1]][states]
    copies = np.ones(mixtures.n_components, np.int64)
    copies[chosen] = 2
    parents = np.arange(mixtures.n_components).repeat(copies)

    directions = np.zeros(len(parents))
    first_copies = offsets_of(copies)[chosen]
    directions[first_copies], directions[first_copies + 1] = offset, -offset
    grown = GaussianMixtures(
        offsets_of(mixtures.sizes + states),
        (mixtures.weights / copies)[parents],
        mixtures.means[parents] + directions[:, None] * np.sqrt(mixtures.variances[parents]),
        mixtures.covariances[parents],
    )
    return grown, (times_split + copies - 1)[parents]
