"""Maximum-likelihood linear regression (MLLR): adapts all the means through shared affine maps."""

from collections import Counter
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.gmm.mllr import affordable, regress
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.emissions.kmeans import cluster
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import Task


class LinearRegression(JointStep):
    """Maps the means of all labels at once, so even those with no new data move.

    The objective is the total log-likelihood.
    """

    method: Literal["mllr"] = "mllr"
    classes: int = Field(
        1, ge=1, le=1000, description="Groups of alike Gaussians, each with a map of its own."
    )
    transform: Literal["full", "diagonal", "shift"] = Field(
        "full", description="The richest map to use. With little data, a simpler one is."
    )
    iterations: int = Field(2, ge=1, le=1000, description="Each aligns again with the last result.")

    adapts: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        means = _all_gaussians(state).means
        classes = cluster(
            means, np.ones(len(means)), self.classes, task.settings.floor, task.random
        )
        total, seen = _e_step(state, task, 0.0)
        for iteration in range(self.iterations):
            task.log.record(previous := total)
            moved, used = self._map_means(state, seen, classes)
            total, seen = _e_step(moved, task, (iteration + 1) / self.iterations)
            # Rows are solved apart, which is exact only for diagonal covariances.
            if total < previous:
                task.log.stop("no_gain")
                break
            state = moved
        else:
            task.log.stop("iteration_cap")
        if set(used) != {self.transform}:
            counts = ", ".join(f"{kind} for {count}" for kind, count in sorted(used.items()))
            task.log.warn(
                f"too little data for a {self.transform} map in every regression class; "
                f"used: {counts}"
            )
        return state

    def _map_means(
        self, state: TrainingState, seen: tuple[Floats, Floats], classes: Ints
    ) -> tuple[TrainingState, Counter[str]]:
        gaussians, (occupancy, first) = _all_gaussians(state), seen
        moved, used = gaussians.means.copy(), Counter[str]()
        for number in np.unique(classes):
            members = classes == number
            # A class that saw nothing borrows the map of all the Gaussians.
            fitted = members if occupancy[members].sum() >= 1 else np.ones(len(members), bool)
            transform = affordable(occupancy[fitted], gaussians.width, self.transform)
            old = gaussians.means[fitted], gaussians.variances[fitted]
            moved[members] = regress(*old, occupancy[fitted], first[fitted], transform)[
                members[fitted]
            ]
            used[transform] += 1
        models = {}
        for label, model in state.models.items():
            mixtures = as_mixtures(model.emissions)
            means, moved = np.split(moved, [mixtures.n_components])
            models[label] = model.with_emissions(replace(mixtures, means=means.copy()))
        return state.with_models(models), used


def _all_gaussians(state: TrainingState) -> GaussianMixtures:
    """Those of all labels, with the variances alone, as labels may differ in their covariances."""
    parts = [as_mixtures(model.emissions) for model in state.models.values()]
    return GaussianMixtures.join([replace(part, covariances=part.variances) for part in parts])


def _e_step(
    state: TrainingState, task: Task, progress: float
) -> tuple[float, tuple[Floats, Floats]]:
    """The log-likelihood; and every Gaussian's occupancy and first moment."""

    def count(label: str) -> tuple[float, GaussianStatistics]:
        model = state.models[label]
        if label not in state.data:
            return 0.0, as_mixtures(model.emissions).no_statistics()
        found, weight = (
            task.on(state.data[label].sequences).e_step(model, progress),
            state.label_weights[label],
        )
        return weight * found.total, found.emissions.scaled(weight)

    totals, seen = zip(*parallel_map(count, list(state.models)), strict=True)
    return sum(totals), (
        np.concatenate([s.occupancy for s in seen]),
        np.concatenate([s.first for s in seen]),
    )
