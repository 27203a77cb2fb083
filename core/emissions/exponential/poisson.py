"""Poisson emissions, for counts: each state has a rate for every column."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import lean_kernel
from trellis_hmm.core.emissions.exponential.family import ExponentialFamily, Parameter
from trellis_hmm.core.emissions.protocol import EmissionSettings, Moments
from trellis_hmm.core.emissions.support import Support

MOST_COUNT = 1e12  # Beyond this, rounding would cost a log-probability its second decimal.


@lean_kernel
def _expand(frames: Floats, terms: Floats, base: Floats) -> None:
    for t in range(len(frames)):
        for d in range(frames.shape[1]):
            count = frames[t, d]
            if count >= 0:
                terms[0, t, d], terms[1, t, d] = 1.0, count
                base[t] -= math.lgamma(count + 1) if count > 1 else 0.0


@dataclass(frozen=True, eq=False)
class Poisson(ExponentialFamily):
    rates: Floats  # (N, D)

    family: ClassVar[str] = "poisson"
    support: ClassVar[Support] = Support(
        f"poisson states emit counts: whole numbers from 0 to {MOST_COUNT:g}", 0, MOST_COUNT, True
    )
    parameters: ClassVar[Mapping[str, Parameter]] = {"rates": Parameter(0, MOST_COUNT, 1.0)}

    expand = staticmethod(_expand)

    def natural(self) -> list[Floats]:
        return [-self.rates, np.log(self.rates)]

    @classmethod
    def estimate(cls, sums: Floats, settings: EmissionSettings) -> Self:
        """The pseudo-count comes with the frames that it would take at the overall rate."""
        frames, events = sums
        per_event = frames.sum(axis=0) / np.maximum(events.sum(axis=0), 1)
        extra = settings.pseudo_count * (per_event > 0)
        return cls((events + extra) / (frames + extra * per_event))

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        return random.poisson(self.rates[states]).astype(np.float64)

    def moments(self) -> Moments:
        return Moments(self.rates, np.sqrt(self.rates))
