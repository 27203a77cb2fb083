"""Shrinkage: a Gaussian that saw few frames borrows part of its covariance from better-fed ones."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.growing import collapse
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import per_component, products
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import Task


class Shrinkage(JointStep):
    """Trades training likelihood for accuracy on new data. Only free covariances change.

    Variances are averaged in the log domain, so that a wide Gaussian cannot swamp a tight one.
    """

    method: Literal["shrink"] = "shrink"
    state: float = Field(
        50.0, ge=0, le=1e12, description="Frames' worth of pull towards the state's own variance."
    )
    pooled: float = Field(
        30.0, ge=0, le=1e12, description="The same towards the average Gaussian of all labels."
    )

    needs_gaussians: ClassVar[bool] = False
    keeps_constraints: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        models, floor = [state.models[label] for label in state.data], task.settings.floor
        first, is_fixed = models[0].emissions, {"emissions", "covariances"} & {*task.settings.fixed}
        if not first.covariance_type or first.constraint or is_fixed:
            return state

        def frames_seen(label: str) -> Floats:
            found = task.on(state.data[label].sequences).e_step(state.models[label], 0.0)
            seen: Floats = np.maximum(found.emissions.occupancy, 1e-12)
            return seen

        counts, shrunk = parallel_map(frames_seen, list(state.data)), {}
        pooled = _average([np.log(as_mixtures(m.emissions).variances) for m in models], counts)
        for label, model, seen in zip(state.data, models, counts, strict=True):
            mixtures = as_mixtures(model.emissions)
            covariances = self._variances(mixtures, seen, pooled, floor)
            if mixtures.is_full:
                roots = np.sqrt(covariances)
                covariances = products(roots, roots, mixtures.covariances) * self._correlations(
                    mixtures, seen
                )
            shrunk[label] = model.with_emissions(
                replace(mixtures, covariances=floor.apply(covariances))
            )
        return state.with_models(shrunk)

    def _variances(
        self, mixtures: GaussianMixtures, seen: Floats, pooled: Floats, floor: Floor
    ) -> Floats:
        logs, of_state = (
            np.log(mixtures.variances),
            np.log(collapse(mixtures, floor).variances)[mixtures.owners],
        )
        pull = self.state * (of_state - logs) + self.pooled * (pooled - logs)
        factors = np.exp(pull / (seen + self.state + self.pooled)[:, None])
        variances: Floats = mixtures.variances * factors
        return variances

    def _correlations(self, mixtures: GaussianMixtures, seen: Floats) -> Floats:
        """Both pulls lead towards the label's average."""
        roots = np.sqrt(mixtures.variances)
        correlations = mixtures.covariances / products(roots, roots, mixtures.covariances)
        kept = per_component(seen / (seen + self.state + self.pooled), correlations)
        return kept * correlations + (1 - kept) * _average([correlations], [seen])


def _average(values: list[Floats], counts: list[Floats]) -> Floats:
    average: Floats = np.average(np.concatenate(values), axis=0, weights=np.concatenate(counts))
    return average
