"""The recipe step that fits the metrics' constants on development data, and stores them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.answers.metrics import first_pass
from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.classification.calibration import fit_scale
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.hmm.viterbi import best_path_through
from trellis_hmm.core.metrics.constants import Family, MetricConstants
from trellis_hmm.core.metrics.steepness import measure_steepness
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import Task

_SEARCHES: dict[Family, tuple[str, Sequence[float]]] = {
    "ebw": ("control", (0.3, 3.0, 30.0, 300.0)),  # first, since the next two use it
    "reduced": ("beta", (0.9, 0.99, 0.999)),
    "map": ("kappa", (0.9, 0.99, 0.999)),
    "mllr": ("alpha", (0.1, 0.5, 1.0)),
}
_LAMBDAS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)


class FitMetrics(JointStep):
    """Chooses each constant by the cross-entropy of the true labels. The HMMs stay as they are.

    The objective is the mean log-probability of the true label, for each value tried.
    """

    method: Literal["metrics"] = "metrics"
    constants: MetricConstants = Field(
        MetricConstants(), description="Those given here are stored as they are, not fitted."
    )
    sequences: int = Field(200, ge=2, description="The most to use; the time grows with them.")

    adapts: ClassVar[bool] = True
    needs_rivals: ClassVar[bool] = True
    needs_labels: ClassVar[bool] = True
    changes_hmms: ClassVar[bool] = False

    @property
    def n_passes(self) -> int:
        return 10

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        data = _Development.of(state, self.sequences)
        given = self.constants.model_dump(exclude_unset=True)
        frames = np.concatenate(list(data.sequences), dtype=np.float64)
        found: dict[str, Any] = {
            "target_means": frames.mean(axis=0).tolist(),
            "target_variances": np.maximum(frames.var(axis=0), 1e-100).tolist(),
        } | given
        lambdas: dict[Family, float] = {}
        for number, (family, (name, values)) in enumerate(_SEARCHES.items()):
            stretch = task.monitor.part(number, len(_SEARCHES), family)
            tried = {
                value: data.losses(family, MetricConstants(**found | {name: value}), stretch)
                for value in ([given[name]] if name in given else values)
            }
            for losses in tried.values():
                task.log.record(-float(losses[0]))
            found[name] = min(tried, key=lambda value: tried[value][0])
            lambdas[family] = _LAMBDAS[int(tried[found[name]][1:].argmin())]
        task.log.stop("iteration_cap")
        found["lambdas"] = lambdas | self.constants.lambdas
        return replace(state, metrics=MetricConstants(**found))


@dataclass(frozen=True, eq=False)
class _Development:
    hmms: list[GraphModel]
    sequences: Sequences
    truth: Ints

    @classmethod
    def of(cls, state: TrainingState, most: int) -> "_Development":
        corpus = state.corpus
        chosen = np.argsort([entry.digest for entry in corpus.entries], kind="stable")[:most]
        return cls(
            list(state.models.values()), corpus.sequences.select(chosen), state.truth[chosen]
        )

    def losses(self, family: Family, constants: MetricConstants, monitor: Monitor) -> Floats:
        """Of the steepness alone, and then of its mixture with likelihood for each λ."""

        def score(index: int) -> list[list[float]]:
            monitor.report(0.0)
            frames, rows = self.sequences[index], []
            for hmm in self.hmms:
                path = first_pass(hmm, frames) if family == "mllr" else None
                found = measure_steepness(
                    as_mixtures(hmm.emissions), frames, family, constants, path
                )
                tables = [-found.slopes, *map(found.mixed, _LAMBDAS)]
                rows.append([best_path_through(hmm.graph(), t).log_probability for t in tables])
            return rows

        scores = np.array(parallel_map(score, range(len(self.sequences))))
        per_frame = scores / self.sequences.lengths[:, None, None]
        return np.array([self._loss(table) for table in per_frame.transpose(2, 0, 1)])

    def _loss(self, scores: Floats) -> float:
        possible = np.isfinite(scores)
        usable = possible[np.arange(len(scores)), self.truth] & (possible.sum(axis=1) > 1)
        if not usable.any():
            return 0.0
        weights = self.sequences.weights[usable]
        return fit_scale(scores[usable], self.truth[usable], weights, most=1e4)[1] / len(weights)
