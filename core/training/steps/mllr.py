"""Maximum-likelihood linear regression: adapts all labels through shared affine maps."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats, Ints, offsets_of
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.gmm.mllr import affordable, regress
from trellis_hmm.core.emissions.kmeans import cluster
from trellis_hmm.core.hmm.aligner import Statistics, e_step
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import JointTask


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

    def fit(self, classes: Mapping[str, Hmm], task: JointTask) -> dict[str, Hmm]:
        hmms, groups = dict(classes), self._regression_classes(classes, task)
        statistics = _expect_all(hmms, task, 0.0)
        for iteration in range(self.iterations):
            task.log.record(total := sum(own.total for own in statistics.values()))
            moved, used = self._map_means(hmms, statistics, groups)
            statistics = _expect_all(moved, task, (iteration + 1) / self.iterations)
            # Rows are solved apart, which is exact only for diagonal covariances.
            if sum(own.total for own in statistics.values()) < total:
                task.log.stop("no_gain")
                break
            hmms = moved
        else:
            task.log.stop("iteration_cap")
        if set(used) != {self.transform}:
            counts = ", ".join(f"{kind} for {count}" for kind, count in sorted(used.items()))
            task.log.warn(
                f"too little data for a {self.transform} map in every regression class; "
                f"used: {counts}"
            )
        return hmms

    def _regression_classes(self, classes: Mapping[str, Hmm], task: JointTask) -> Ints:
        means = np.concatenate([as_mixtures(hmm.emissions).means for hmm in classes.values()])
        return cluster(means, np.ones(len(means)), self.classes, task.settings.floor, task.random)

    def _map_means(
        self, hmms: dict[str, Hmm], statistics: dict[str, Statistics], groups: Ints
    ) -> tuple[dict[str, Hmm], Counter[str]]:
        parts = {label: as_mixtures(hmm.emissions) for label, hmm in hmms.items()}
        means = np.concatenate([own.means for own in parts.values()])
        variances = np.concatenate([own.variances for own in parts.values()])
        edges = offsets_of(np.array([own.n_components for own in parts.values()]))
        places = {label: slice(edges[i], edges[i + 1]) for i, label in enumerate(parts)}
        occupancy, first = np.zeros(len(means)), np.zeros(means.shape)
        for label, found in statistics.items():
            occupancy[places[label]] = found.emissions.occupancy
            first[places[label]] = found.emissions.first

        moved: Floats = means.copy()
        used = Counter[str]()
        for group in np.unique(groups):
            own = groups == group
            # A class that heard nothing borrows the map of all the Gaussians.
            fitted = own if occupancy[own].sum() >= 1 else np.ones(len(own), bool)
            transform = affordable(occupancy[fitted], means.shape[1], self.transform)
            inputs = means[fitted], variances[fitted], occupancy[fitted], first[fitted]
            moved[own] = regress(*inputs, transform)[own[fitted]]
            used[transform] += 1
        return {
            label: replace(hmm, emissions=replace(parts[label], means=moved[places[label]].copy()))
            for label, hmm in hmms.items()
        }, used


def _expect_all(hmms: dict[str, Hmm], task: JointTask, progress: float) -> dict[str, Statistics]:
    def one(label: str) -> Statistics:
        tick = partial(task.monitor.report, progress)
        return e_step(
            hmms[label], task.corpora[label].sequences, beam=task.settings.beam, tick=tick
        )

    return dict(zip(task.corpora, parallel_map(one, list(task.corpora)), strict=True))
