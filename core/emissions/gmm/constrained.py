"""Gaussians with fewer free covariances. They are stored and scored as full or diagonal ones."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import Constraint
from trellis_hmm.core.errors import InvalidInput


@dataclass(frozen=True, eq=False)
class TiedMixtures(GaussianMixtures):
    """One full matrix for all the Gaussians of an HMM."""

    constraint: ClassVar[Constraint] = "tied"

    @classmethod
    def bounded(cls, covariances: Floats, occupancy: Floats, floor: Floor) -> Floats:
        shared = np.average(covariances, axis=0, weights=occupancy if occupancy.any() else None)
        return floor.apply(shared[None]).repeat(len(covariances), axis=0)

    def check(self, where: str, limits: Limits) -> None:
        super().check(where, limits)
        if not self.is_full or (self.covariances != self.covariances[0]).any():
            raise InvalidInput(f"{where}: tied covariances must all be the same full matrix")

    @property
    def n_covariance_parameters(self) -> int:
        return self.width * (self.width + 1) // 2


@dataclass(frozen=True, eq=False)
class SphericalMixtures(GaussianMixtures):
    """Each Gaussian has one variance for all columns."""

    constraint: ClassVar[Constraint] = "spherical"

    @classmethod
    def bounded(cls, covariances: Floats, occupancy: Floats, floor: Floor) -> Floats:
        counted = ~floor.is_constant | floor.is_constant.all()
        variances = np.maximum(covariances.mean(axis=1), floor.variances[counted].mean())
        return np.repeat(variances[:, None], covariances.shape[1], axis=1)

    def check(self, where: str, limits: Limits) -> None:
        super().check(where, limits)
        if self.is_full or (self.covariances != self.covariances[:, :1]).any():
            raise InvalidInput(f"{where}: spherical variances must be the same in every column")

    @property
    def n_covariance_parameters(self) -> int:
        return self.n_components


GAUSSIANS: dict[str | None, type[GaussianMixtures]] = {
    kind.constraint: kind for kind in (GaussianMixtures, TiedMixtures, SphericalMixtures)
}
