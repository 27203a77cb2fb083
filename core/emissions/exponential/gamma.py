"""Gamma emissions, for amounts such as distances or rainfall, with a mass at exactly zero."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import digamma, gammaln, zeta

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import lean_kernel
from trellis_hmm.core.emissions.exponential.family import ExponentialFamily, Parameter
from trellis_hmm.core.emissions.protocol import EmissionSettings, Moments
from trellis_hmm.core.emissions.support import Support

_LARGEST_SHAPE = 1e6  # As a variance floor does, it keeps a state off one repeated value.
_NEWTON_STEPS = 3
_LEAST_LEARNT_MASS = 1e-6  # Below this, a mass at zero is the pseudo-count's and no parameter.


@lean_kernel
def _expand(frames: Floats, terms: Floats, base: Floats) -> None:
    for t in range(len(frames)):
        for d in range(frames.shape[1]):
            terms[0, t, d] = frames[t, d] == 0
            amount = frames[t, d]
            if amount > 0:
                terms[1, t, d], terms[2, t, d], terms[3, t, d] = 1.0, amount, np.log(amount)


@dataclass(frozen=True, eq=False)
class Gamma(ExponentialFamily):
    shapes: Floats  # (N, D)
    scales: Floats  # (N, D)
    zero_masses: Floats  # (N, D) the probability of exactly 0

    family: ClassVar[str] = "gamma"
    support: ClassVar[Support] = Support("gamma states emit no negative numbers", 0)
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "shapes": Parameter(1e-6, _LARGEST_SHAPE, 1.0),
        "scales": Parameter(1e-100, 1e40, 1.0),
        "zero_masses": Parameter(0, 1, 0.0),
    }

    expand = staticmethod(_expand)

    def natural(self) -> list[Floats]:
        normaliser = gammaln(self.shapes) + self.shapes * np.log(self.scales)
        zero, positive = np.log(self.zero_masses), np.log1p(-self.zero_masses)
        return [zero, positive - normaliser, -1 / self.scales, self.shapes - 1]

    @staticmethod
    def occupancy(sums: Floats) -> Floats:
        return np.asarray(sums[:2].sum(axis=0))

    @classmethod
    def estimate(cls, sums: Floats, settings: EmissionSettings) -> Self:
        """The pseudo-count is shared between zero and the rest as the data is.

        Both get some, so that a first zero is a surprise and not impossible.
        """
        _, positives, amounts, logs = sums
        means = amounts / positives
        shapes = _shapes(np.log(means) - logs / positives)
        overall = sums[:2].sum(axis=1, keepdims=True) + 1
        extra = settings.pseudo_count * overall / overall.sum(axis=0)
        zeros, positives = sums[:2] + extra
        return cls(shapes, means / shapes, zeros / (zeros + positives))

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        amounts = random.gamma(self.shapes[states], self.scales[states])
        is_zero = random.random(amounts.shape) < self.zero_masses[states]
        return np.where(is_zero, 0.0, np.maximum(amounts, np.finfo(np.float64).tiny))

    def moments(self) -> Moments:
        means = (1 - self.zero_masses) * self.shapes * self.scales
        return Moments(means, np.sqrt(means * self.scales * (1 + self.zero_masses * self.shapes)))

    @property
    def n_parameters(self) -> int:
        has_zeros = self.zero_masses.max(axis=0) > _LEAST_LEARNT_MASS
        return self.n_states * (2 * self.width + int(has_zeros.sum()))


def _shapes(gaps: Floats) -> Floats:
    """Solve log k − ψ(k) = gap, by Newton's method on 1/k from a close approximation."""
    gaps = np.maximum(gaps, 0.5 / _LARGEST_SHAPE)
    shapes: Floats = (3 - gaps + np.sqrt((gaps - 3) ** 2 + 24 * gaps)) / (12 * gaps)
    for _ in range(_NEWTON_STEPS):
        errors = np.log(shapes) - digamma(shapes) - gaps
        shapes = 1 / (1 / shapes + errors / (shapes - shapes**2 * zeta(2, shapes)))
    return np.minimum(shapes, _LARGEST_SHAPE)
