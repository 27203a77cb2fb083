"""Shrinkage: a Gaussian that saw few frames borrows part of its covariance from better-fed ones."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.growing import collapse
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics, per_component, products
from trellis_hmm.core.hmm.aligner import e_step
from trellis_hmm.core.hmm.model import AnyModel, GraphModel, Hmm
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import JointTask


class Shrinkage(JointStep):
    """Trades training likelihood for accuracy on new data. It leaves a discrete model as it is.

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

    def fit(self, classes: Mapping[str, Hmm], task: JointTask) -> dict[str, Hmm]:
        labels = list(task.corpora)
        if not isinstance(classes[labels[0]].emissions, GaussianMixtures):
            return dict(classes)
        counts = parallel_map(lambda label: _frames_seen(classes[label], label, task), labels)
        shrunk = self.shrink([classes[label] for label in labels], counts, task.settings.floor)
        return dict(classes) | dict(zip(labels, shrunk, strict=True))

    def shrink(self, hmms: list[AnyModel], counts: list[Floats], floor: Floor) -> list[AnyModel]:
        """`counts` are the frames that each HMM's Gaussians saw."""
        mixtures = [as_mixtures(hmm.emissions) for hmm in hmms]
        log_variances = _average([np.log(own.variances) for own in mixtures], counts)
        shrunk = []
        for hmm, own, seen in zip(hmms, mixtures, counts, strict=True):
            covariances = self._variances(own, seen, log_variances, floor)
            if own.is_full:
                roots = np.sqrt(covariances)
                scales = products(roots, roots, own.covariances)
                covariances = scales * self._correlations(own, seen)
            emissions = replace(own, covariances=floor.apply(covariances))
            shrunk.append(hmm.with_emissions(emissions))
        return shrunk

    def _variances(
        self, own: GaussianMixtures, seen: Floats, pooled: Floats, floor: Floor
    ) -> Floats:
        logs, of_state = np.log(own.variances), np.log(collapse(own, floor).variances)[own.owners]
        pull = self.state * (of_state - logs) + self.pooled * (pooled - logs)
        factors = np.exp(pull / (seen + self.state + self.pooled)[:, None])
        variances: Floats = own.variances * factors
        return variances

    def _correlations(self, own: GaussianMixtures, seen: Floats) -> Floats:
        """Both pulls lead towards the label's average."""
        roots = np.sqrt(own.variances)
        correlations = own.covariances / products(roots, roots, own.covariances)
        kept = per_component(seen / (seen + self.state + self.pooled), correlations)
        return kept * correlations + (1 - kept) * _average([correlations], [seen])


def _frames_seen(hmm: GraphModel, label: str, task: JointTask) -> Floats:
    sequences, tick = task.corpora[label].sequences, partial(task.monitor.report, 0.0)
    return frames_seen(
        e_step(hmm, sequences, beam=task.settings.beam, tick=tick).emissions, sequences
    )


def frames_seen(statistics: GaussianStatistics, sequences: Sequences) -> Floats:
    """(K,) in real frames, whatever the scale of the weights; never quite 0."""
    shares = statistics.occupancy / statistics.occupancy.sum()
    seen: Floats = np.maximum(shares * sequences.n_frames, 1e-12)
    return seen


def _average(values: list[Floats], counts: list[Floats]) -> Floats:
    average: Floats = np.average(np.concatenate(values), axis=0, weights=np.concatenate(counts))
    return average
