"""The sufficient statistics of Gaussians. Those of two parts of the data add up."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class GaussianStatistics:
    """Moments about each component's own mean, which keeps small variances exact."""

    occupancy: Floats  # (K,) Σ γ
    first: Floats  # (K, D) Σ γ·(x − μ)
    second: Floats  # (K, D) Σ γ·(x − μ)², or (K, D, D) with outer products

    def __add__(self, other: "GaussianStatistics") -> "GaussianStatistics":
        return GaussianStatistics(
            self.occupancy + other.occupancy, self.first + other.first, self.second + other.second
        )

    def scaled(self, factors: Floats | float) -> "GaussianStatistics":
        """Multiply by one factor, or by one for each component."""
        factors = np.broadcast_to(factors, self.occupancy.shape)
        return GaussianStatistics(
            self.occupancy * factors,
            self.first * factors[:, None],
            self.second * per_component(factors, self.second),
        )


def per_component(factors: Floats, like: Floats) -> Floats:
    """Shape (K,) factors so that they broadcast over diagonal or full covariances."""
    return factors.reshape(-1, *[1] * (like.ndim - 1))


def products(left: Floats, right: Floats, like: Floats) -> Floats:
    """Row by row, outer products if `like` holds full covariances, else their diagonals."""
    return left[:, :, None] * right[:, None, :] if like.ndim == 3 else left * right


def variances_of(covariances: Floats) -> Floats:
    """(K, D) from diagonal or full covariances."""
    return covariances.diagonal(axis1=1, axis2=2) if covariances.ndim == 3 else covariances
