"""Multinomial emissions: the columns count the outcomes of some trials, such as a text's words.

Scores take each frame's total as given. Without one of its counts that total is unknown, so the
whole frame is then missing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.checks import check_distribution
from trellis_hmm.core.base.compiled import lean_kernel
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.emissions.exponential.family import ExponentialFamily, Parameter
from trellis_hmm.core.emissions.exponential.poisson import MOST_COUNT
from trellis_hmm.core.emissions.protocol import EmissionSettings, Moments
from trellis_hmm.core.emissions.support import Support


@lean_kernel
def _expand(frames: Floats, terms: Floats, base: Floats) -> None:
    """The second statistic counts frames, in its first column."""
    for t in range(len(frames)):
        total = 0.0
        for d in range(frames.shape[1]):
            total += frames[t, d] if frames[t, d] >= 0 else np.nan
        if total >= 0:
            terms[1, t, 0], base[t] = 1.0, math.lgamma(total + 1)
            for d in range(frames.shape[1]):
                count = frames[t, d]
                terms[0, t, d] = count
                base[t] -= math.lgamma(count + 1) if count > 1 else 0.0


@dataclass(frozen=True, eq=False)
class Multinomial(ExponentialFamily):
    probabilities: Floats  # (N, D); each row sums to 1
    trials: Floats  # (N, 1) a frame's mean total, for samples and forecasts; it enters no score

    family: ClassVar[str] = "multinomial"
    support: ClassVar[Support] = Support(
        f"multinomial states emit counts: whole numbers from 0 to {MOST_COUNT:g}",
        0,
        MOST_COUNT,
        True,
    )
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "probabilities": Parameter(0, 1, 1.0),
        "trials": Parameter(0, 1e4 * MOST_COUNT, 1.0, is_per_column=False),
    }

    expand = staticmethod(_expand)

    @classmethod
    def blank(cls, n_states: int, width: int) -> Self:
        return cls(np.full((n_states, width), 1 / width), np.ones((n_states, 1)))

    def natural(self) -> list[Floats]:
        return [np.log(self.probabilities), np.zeros(self.probabilities.shape)]

    @staticmethod
    def occupancy(sums: Floats) -> Floats:
        return np.asarray(sums[1, :, :1])

    @classmethod
    def estimate(cls, sums: Floats, settings: EmissionSettings) -> Self:
        totals, frames = sums.sum(axis=2, keepdims=True)
        counts = sums[0] + settings.pseudo_count
        return cls(counts / counts.sum(axis=1, keepdims=True), totals / frames)

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        shares = self.probabilities / self.probabilities.sum(axis=1, keepdims=True)
        trials = np.rint(self.trials[states, 0]).astype(np.int64)
        return random.multinomial(trials, shares[states]).astype(np.float64)

    def moments(self) -> Moments:
        means = self.trials * self.probabilities
        return Moments(means, np.sqrt(means * (1 - self.probabilities)))

    def check(self, where: str, limits: Limits) -> None:
        super().check(where, limits)
        for state, row in enumerate(self.probabilities):
            check_distribution(row, f"{where}, state {state}: probabilities")

    @property
    def n_parameters(self) -> int:
        return self.n_states * (self.width - 1)
