"""What `split` and `bml` share: states grow one Gaussian at a time, and BIC may limit them."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.base.training_log import StopReason
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import assigned_log_densities
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.growing import choose, merge_closest, refit
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.training.steps.step import LabelStep, Situation
from trellis_hmm.core.training.task import LabelTask

DEFAULT_PASSES = "By default 64 / dimensions, kept within 2 to 32; at least 10 with `bic`."

_PASSES_TIMES_DIMENSIONS = 64
_PASSES_UNDER_BIC = 10  # With fewer, a new Gaussian is credited for the old ones still settling.


class GrowthStep(LabelStep):
    components: int = Field(8, ge=1, description="The target number of Gaussians in a state.")
    bic: float | None = Field(
        None, gt=0, le=1e6, description="The λ of the size penalty; off by default. Try 0.9 to 8."
    )
    bic_mode: Literal["roll-back", "stop"] = Field(
        "roll-back",
        description="Grow to the target and return to the best size, or stop at the first fall.",
    )

    takes_missing: ClassVar[bool] = True

    def size_after(self, components: int) -> int:
        return max(components, self.components)

    @property
    def n_passes(self) -> int:
        return 2 * self.components

    def objection(self, situation: Situation) -> str | None:
        if (before := situation.components) > self.components:
            return f"has a target of {self.components} Gaussians, below the {before} before it"
        return super().objection(situation)

    def _passes(self, chosen: int | None, dimension: int) -> int:
        return chosen if chosen is not None else default_passes(dimension, self.bic is not None)


def default_passes(dimension: int, has_bic: bool) -> int:
    """Each dimension helps to pull two similar Gaussians apart, so few need more passes."""
    return max(min(_PASSES_TIMES_DIMENSIONS // dimension, 32), _PASSES_UNDER_BIC if has_bic else 2)


@dataclass(eq=False)
class Growth:
    """Which states still grow, and the best mixture by BIC that each has had."""

    n_rounds: int
    _step: GrowthStep
    _best: GaussianMixtures
    _first_sizes: Ints
    _targets: Ints
    _remaining: Ints
    _bic: Floats
    _best_bic: Floats

    @classmethod
    def begin(cls, step: GrowthStep, mixtures: GaussianMixtures, targets: Ints) -> "Growth":
        sizes, remaining = mixtures.sizes, np.maximum(targets - mixtures.sizes, 0)
        bic, best_bic = np.zeros((2, mixtures.n_states))
        return cls(int(remaining.max()), step, mixtures, sizes, targets, remaining, bic, best_bic)

    @property
    def growing(self) -> Bools:
        return np.greater(self._remaining, 0)

    def finish_round(
        self, before: GaussianMixtures, after: GaussianMixtures, frames: StateFrames
    ) -> None:
        grew, self._remaining = self.growing, self._remaining - 1
        if self._step.bic is None:
            self._best = after
            return
        self._bic += _bic_gains(before, after, frames, self._step.bic)
        improved = grew & (self._bic > self._best_bic)
        self._best = choose(improved, after, self._best)
        self._best_bic = np.where(improved, self._bic, self._best_bic)
        if self._step.bic_mode == "stop":
            self._remaining[~improved] = 0

    def result(self, frames: StateFrames, floor: Floor) -> tuple[GaussianMixtures, StopReason]:
        """Under BIC, Gaussians are then merged for as long as it rises.

        EM can dwell near a saddle, so a size may have won only by having had more passes.
        """
        best = self._best
        if self._step.bic is None:
            return best, "target_size"
        merging, passes = best.sizes > self._first_sizes, default_passes(best.width, True)
        while merging.any():
            pairs = zip(best.states(), merging, strict=True)
            merged = [
                merge_closest(mixture, floor) if chosen else mixture for mixture, chosen in pairs
            ]
            smaller = refit(GaussianMixtures.join(merged), frames, floor, passes)
            merging &= _bic_gains(best, smaller, frames, self._step.bic) > 0
            best = choose(merging, smaller, best)
            merging &= best.sizes > self._first_sizes
        return best, "bic" if (best.sizes < self._targets).any() else "target_size"


def _bic_gains(
    before: GaussianMixtures, after: GaussianMixtures, frames: StateFrames, penalty: float
) -> Floats:
    """(N,) both are judged on the same frames, since alignments move between rounds."""
    gains = frames.totals(
        assigned_log_densities(after, frames) - assigned_log_densities(before, frames)
    )
    per_gaussian = (after.n_parameters + after.n_states) / after.n_components
    added = (after.sizes - before.sizes) * per_gaussian
    net: Floats = gains - penalty / 2 * added * np.log(np.maximum(frames.totals(), 1.0))
    return net


def aligned_frames(model: GraphModel, task: LabelTask) -> tuple[StateFrames, float]:
    """Each state's frames along the best paths, and those paths' total log-probability."""
    states, log_probabilities, *_ = task.align(model)
    frames = StateFrames.from_paths(task.sequences, states, model.n_states)
    return frames, float(task.sequences.weights @ log_probabilities)
