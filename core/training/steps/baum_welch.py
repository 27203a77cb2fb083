"""Expectation-maximisation over all paths (Baum-Welch) or over the best one (Viterbi training)."""

import math
from functools import partial
from typing import ClassVar, Literal

from pydantic import Field

from trellis_hmm.core.hmm.aligner import Statistics
from trellis_hmm.core.hmm.model import AnyModel, GraphModel
from trellis_hmm.core.training.steps.step import MOST_ITERATIONS, LabelStep
from trellis_hmm.core.training.task import LabelTask


class _ExpectationMaximisation(LabelStep):
    iterations: int = Field(20, ge=1, le=MOST_ITERATIONS, description="The most updates.")
    tolerance: float = Field(
        1e-4, ge=0, description="Stop at a smaller gain, in nats per frame; 0 runs every iteration."
    )

    needs_gaussians: ClassVar[bool] = False

    @property
    def n_passes(self) -> int:
        return self.iterations

    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel:
        least_gain = self.tolerance * task.weighted_frames if self.tolerance else -math.inf
        first, model, previous = task.resume((0, model, -math.inf))
        for iteration in range(first, self.iterations):
            task.checkpoint((iteration, model, previous))
            count = partial(self._expect, model, progress=iteration / self.iterations)
            statistics = task.in_shards(f"iteration {iteration}", model, count)
            task.log.record(statistics.total)
            model = task.settings.m_step(model, statistics)
            if statistics.total - previous < least_gain:
                task.log.stop("converged")
                return model
            previous = statistics.total
        task.log.stop("iteration_cap")
        return model

    def _expect(self, model: GraphModel, task: LabelTask, progress: float) -> Statistics:
        return task.e_step(model, progress)


class BaumWelch(_ExpectationMaximisation):
    """Maximum likelihood. The objective is the total log-likelihood."""

    method: Literal["bw"] = "bw"


class ViterbiTraining(_ExpectationMaximisation):
    """Counts along the best paths only. The objective is their total log-probability."""

    method: Literal["viterbi"] = "viterbi"

    def _expect(self, model: GraphModel, task: LabelTask, progress: float) -> Statistics:
        return task.viterbi_e_step(model, progress)
