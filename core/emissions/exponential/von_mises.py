"""Von Mises emissions, for angles in radians such as headings, turns or the time of day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import i0e, i1e

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import lean_kernel
from trellis_hmm.core.emissions.exponential.family import ExponentialFamily, Parameter
from trellis_hmm.core.emissions.protocol import EmissionSettings, Moments
from trellis_hmm.core.emissions.support import Support

_FULL_TURN = 6.3  # 2π, however it was rounded.
_LARGEST_CONCENTRATION = 1e6  # As a variance floor does, it keeps a state off one repeated value.
_NEWTON_STEPS = 4


@lean_kernel
def _expand(frames: Floats, terms: Floats, base: Floats) -> None:
    for t in range(len(frames)):
        for d in range(frames.shape[1]):
            angle = frames[t, d]
            if not np.isnan(angle):
                terms[0, t, d], terms[1, t, d], terms[2, t, d] = 1.0, np.cos(angle), np.sin(angle)


@dataclass(frozen=True, eq=False)
class VonMises(ExponentialFamily):
    directions: Floats  # (N, D) the mean angles; training gives them from −π to π
    concentrations: Floats  # (N, D); 0 is uniform

    family: ClassVar[str] = "von-mises"
    support: ClassVar[Support] = Support(
        "von-mises states emit radians, from -2π to 2π; multiply degrees by π/180",
        -_FULL_TURN,
        _FULL_TURN,
    )
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "directions": Parameter(-_FULL_TURN, _FULL_TURN, 0.0),
        "concentrations": Parameter(0, _LARGEST_CONCENTRATION, 0.0),
    }

    expand = staticmethod(_expand)

    def natural(self) -> list[Floats]:
        kappa = self.concentrations
        normaliser = np.log(2 * np.pi * i0e(kappa)) + kappa
        return [-normaliser, kappa * np.cos(self.directions), kappa * np.sin(self.directions)]

    @classmethod
    def estimate(cls, sums: Floats, settings: EmissionSettings) -> Self:
        cosines, sines = sums[1:] / sums[0]
        return cls(np.arctan2(sines, cosines), _concentrations(np.hypot(cosines, sines)))

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        return random.vonmises(self.directions[states], self.concentrations[states])

    def moments(self) -> Moments:
        """The mean direction, and the angular deviation, which is √2 for uniform angles."""
        return Moments(self.directions, np.sqrt(2 * (1 - _lengths(self.concentrations))))

    def expected(self, probabilities: Floats) -> Floats:
        """The direction of the mean vector: between 179° and −179° lies 180°, not 0°."""
        vectors = _lengths(self.concentrations) * np.exp(1j * self.directions)
        directions: Floats = np.angle(probabilities @ vectors)
        return directions


def _lengths(concentrations: Floats) -> Floats:
    """Of the mean of the angles' unit vectors."""
    return i1e(concentrations) / i0e(concentrations)


def _concentrations(lengths: Floats) -> Floats:
    """Invert `_lengths`, by Newton's method from a close approximation."""
    lengths = np.clip(lengths, 1e-12, 1 - 0.5 / _LARGEST_CONCENTRATION)
    kappa: Floats = lengths * (2 - lengths**2) / (1 - lengths**2)
    for _ in range(_NEWTON_STEPS):
        found = _lengths(kappa)
        kappa = kappa - (found - lengths) / (1 - found / kappa - found**2)
    return kappa
