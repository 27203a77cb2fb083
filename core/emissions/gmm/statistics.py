"""The sufficient statistics of Gaussians. Those of two parts of the data add up."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats

_LEAST_SEEN = 1e-6  # A smaller share of a column's values is lost in rounding.


@dataclass(frozen=True, eq=False)
class GaussianStatistics:
    """Moments about each component's own mean, which keeps small variances exact."""

    occupancy: Floats  # (K,) Σ γ
    first: Floats  # (K, D) Σ γ·(x − μ)
    second: Floats  # (K, D) Σ γ·(x − μ)², or (K, D, D) with outer products
    unseen: Floats | float = 0.0  # (K, D) Σ γ where x is missing; for diagonal covariances only

    def __add__(self, other: "GaussianStatistics") -> "GaussianStatistics":
        return GaussianStatistics(
            self.occupancy + other.occupancy,
            self.first + other.first,
            self.second + other.second,
            self.unseen + other.unseen,
        )

    def scaled(self, factors: Floats | float) -> "GaussianStatistics":
        """Multiply by one factor, or by one for each component."""
        factors = np.broadcast_to(factors, self.occupancy.shape)
        return GaussianStatistics(
            self.occupancy * factors,
            self.first * factors[:, None],
            self.second * per_component(factors, self.second),
            self.unseen * factors[:, None] if np.ndim(self.unseen) else 0.0,
        )

    def of_seen_values(self, variances: Floats) -> "GaussianStatistics":
        """As if the missing values were like those seen, which EM would take long to conclude."""
        if not np.ndim(self.unseen):
            return self
        occupancy = self.occupancy[:, None]
        is_seen = occupancy - self.unseen > _LEAST_SEEN * occupancy
        unseen = np.where(is_seen, self.unseen, 0.0)
        factors = np.divide(occupancy, occupancy - unseen, out=np.ones(unseen.shape), where=is_seen)
        second = (self.second - unseen * variances) * factors
        return GaussianStatistics(self.occupancy, self.first * factors, second)


def per_component(factors: Floats, like: Floats) -> Floats:
    """Shape (K,) factors so that they broadcast over diagonal or full covariances."""
    return factors.reshape(-1, *[1] * (like.ndim - 1))


def products(left: Floats, right: Floats, like: Floats) -> Floats:
    """Row by row, outer products if `like` holds full covariances, else their diagonals."""
    return left[:, :, None] * right[:, None, :] if like.ndim == 3 else left * right


def variances_of(covariances: Floats) -> Floats:
    """(K, D) from diagonal or full covariances."""
    return covariances.diagonal(axis1=1, axis2=2) if covariances.ndim == 3 else covariances


def inverse_roots(covariances: Floats) -> tuple[Floats, Floats]:
    """The inverse Cholesky factors (K, D, D), or (K, D, 1) if diagonal; and their diagonals."""
    deviations = np.sqrt(variances_of(covariances))
    if covariances.ndim == 2:
        return 1 / deviations[:, :, None], 1 / deviations
    # Inverted in units of the deviations, since columns of very unlike scale would give NaN.
    roots = np.linalg.cholesky(covariances) / deviations[:, :, None]
    inverses = np.tril(np.linalg.inv(roots)) / deviations[:, None, :]
    return inverses, 1 / (roots.diagonal(axis1=1, axis2=2) * deviations)
