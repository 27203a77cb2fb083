"""Expectation-maximisation over all paths (Baum-Welch) or over the best one (Viterbi training)."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import ClassVar, Literal

from pydantic import Field

from trellis_hmm.core.hmm.aligner import Statistics
from trellis_hmm.core.hmm.model import AnyModel, GraphModel, Hmm
from trellis_hmm.core.training.steps.step import MOST_ITERATIONS, LabelStep
from trellis_hmm.core.training.task import LabelTask

_ROUNDING = 1e-12


def has_levelled_off(totals: Sequence[float], least_gain: float) -> bool:
    """Whether all that EM has left to gain seems to be under `least_gain`.

    On a plateau the gains are small too, but they do not shrink. So those to come are summed as a
    geometric series (Aitken's extrapolation), twice running.
    """
    gains = [after - before for before, after in pairwise(totals[-4:])]
    if len(gains) < 3 or max(gains) >= least_gain:
        return False
    return all(
        gain <= _ROUNDING * abs(totals[-1]) or gain * earlier < least_gain * (earlier - gain)
        for earlier, gain in pairwise(gains)
    )


class _ExpectationMaximisation(LabelStep):
    iterations: int = Field(20, ge=1, le=MOST_ITERATIONS, description="The most updates.")
    tolerance: float = Field(
        1e-4, ge=0, description="Stop at a smaller gain, in nats per frame; 0 runs every iteration."
    )

    needs_gaussians: ClassVar[bool] = False
    keeps_constraints: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    @property
    def n_passes(self) -> int:
        return self.iterations

    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel:
        least_gain = self.tolerance * task.weighted_frames if self.tolerance else -math.inf
        has_plateaus = isinstance(model, Hmm) and model.transitions.is_recurrent
        first, model, previous = task.resume((0, model, -math.inf))
        for iteration in range(first, self.iterations):
            task.checkpoint((iteration, model, previous))
            count = partial(self._expect, model, progress=iteration / self.iterations)
            statistics = task.in_shards(f"iteration {iteration}", model, count)
            task.log.record(statistics.total)
            model = task.settings.m_step(model, statistics)
            totals = [entry.objective for entry in task.log.history[-4:]]
            if statistics.total - previous < least_gain and (
                not has_plateaus or has_levelled_off(totals, least_gain)
            ):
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
