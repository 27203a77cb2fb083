"""What `split` and `bml` share: states grow one Gaussian at a time, and BIC may limit them."""

from typing import Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.arrays import Bools, Ints
from trellis_hmm.core.inference.decoding import align
from trellis_hmm.core.inference.state_frames import StateFrames, own_log_densities
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.models.hmm import Hmm
from trellis_hmm.core.training.mixtures import choose
from trellis_hmm.core.training.report import StopReason
from trellis_hmm.core.training.steps.step import LabelStep
from trellis_hmm.core.training.task import LabelTask

PASSES_UNDER_BIC = 10  # With fewer, a new Gaussian is credited for the old ones still settling.


class GrowthStep(LabelStep):
    components: int = Field(8, ge=1, description="The target number of Gaussians in a state.")
    bic: float | None = Field(
        None, gt=0, le=1e6, description="The λ of the size penalty; off by default. Try 0.9 to 8."
    )
    bic_mode: Literal["roll-back", "stop"] = Field(
        "roll-back",
        description="Grow to the target and return to the best size, or stop at the first fall.",
    )

    def size_after(self, components: int) -> int:
        return max(components, self.components)

    def objection(self, components: int) -> str | None:
        if components > self.components:
            return f"its target of {self.components} Gaussians is below the {components} before it"
        return None

    def _passes(self, chosen: int | None) -> int:
        return chosen if chosen is not None else PASSES_UNDER_BIC if self.bic else 2


class Growth:
    """Which states still grow, and the best mixture by BIC that each has had."""

    def __init__(self, step: GrowthStep, mixtures: GaussianMixtures, targets: Ints) -> None:
        self._step, self._best = step, mixtures
        self._remaining = np.maximum(targets - mixtures.sizes, 0)
        self.n_rounds = int(self._remaining.max())
        self._bic, self._best_bic = np.zeros((2, mixtures.n_states))
        self._latest_is_best = np.ones(mixtures.n_states, bool)

    @property
    def growing(self) -> Bools:
        return self._remaining > 0

    def finish_round(
        self, before: GaussianMixtures, after: GaussianMixtures, frames: StateFrames
    ) -> None:
        """Both mixtures are judged on the same frames, since alignments move between rounds."""
        grew, self._remaining = self.growing, self._remaining - 1
        if self._step.bic is None:
            return
        gains = frames.totals(own_log_densities(after, frames) - own_log_densities(before, frames))
        per_gaussian = (after.n_parameters + after.n_states) / after.n_components
        added = (after.sizes - before.sizes) * per_gaussian
        self._bic += gains - self._step.bic / 2 * added * np.log(np.maximum(frames.totals(), 1.0))
        improved = grew & (self._bic > self._best_bic)
        self._latest_is_best = np.where(grew, improved, self._latest_is_best)
        self._best = choose(improved, after, self._best)
        self._best_bic = np.where(improved, self._bic, self._best_bic)
        if self._step.bic_mode == "stop":
            self._remaining[~improved] = 0

    @property
    def reason(self) -> StopReason:
        return "target_size" if self._latest_is_best.all() else "bic"

    def result(self, grown: GaussianMixtures) -> GaussianMixtures:
        return choose(self._latest_is_best, grown, self._best)


def aligned_frames(hmm: Hmm, task: LabelTask) -> tuple[StateFrames, float]:
    """Each state's frames along the best paths, and those paths' total log-probability."""
    states, log_probabilities = align(hmm, task.sequences)
    frames = StateFrames.from_paths(task.sequences, states, hmm.n_states)
    return frames, float(task.sequences.weights @ log_probabilities)
