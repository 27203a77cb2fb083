"""Bernoulli emissions, for flags: each state has a probability of a 1 in every column."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import lean_kernel
from trellis_hmm.core.emissions.exponential.family import ExponentialFamily, Parameter
from trellis_hmm.core.emissions.protocol import EmissionSettings, Moments
from trellis_hmm.core.emissions.support import Support


@lean_kernel
def _expand(frames: Floats, terms: Floats, base: Floats) -> None:
    for t in range(len(frames)):
        for d in range(frames.shape[1]):
            terms[0, t, d], terms[1, t, d] = frames[t, d] == 0, frames[t, d] == 1


@dataclass(frozen=True, eq=False)
class Bernoulli(ExponentialFamily):
    probabilities: Floats  # (N, D)

    family: ClassVar[str] = "bernoulli"
    support: ClassVar[Support] = Support("bernoulli states emit 0 or 1", 0, 1, True)
    parameters: ClassVar[Mapping[str, Parameter]] = {"probabilities": Parameter(0, 1, 0.5)}

    expand = staticmethod(_expand)

    def natural(self) -> list[Floats]:
        return [np.log1p(-self.probabilities), np.log(self.probabilities)]

    @staticmethod
    def occupancy(sums: Floats) -> Floats:
        return np.asarray(sums.sum(axis=0))

    @classmethod
    def estimate(cls, sums: Floats, settings: EmissionSettings) -> Self:
        zeros, ones = sums + settings.pseudo_count
        return cls(ones / (zeros + ones))

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        return random.binomial(1, self.probabilities[states]).astype(np.float64)

    def moments(self) -> Moments:
        return Moments(self.probabilities, np.sqrt(self.probabilities * (1 - self.probabilities)))
