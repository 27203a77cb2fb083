"""Expected counts. They add up, so any division of the data gives the same totals."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.models.emissions import GaussianMixtures


@dataclass(frozen=True, eq=False)
class GaussianStatistics:
    """Moments about each component's own mean, which keeps small variances exact."""

    occupancy: Floats  # (K,) Σ γ
    first: Floats  # (K, D) Σ γ·(x − μ)
    second: Floats  # (K, D) Σ γ·(x − μ)², or (K, D, D) with outer products

    @classmethod
    def empty(cls, mixtures: GaussianMixtures) -> "GaussianStatistics":
        return cls(*map(np.zeros_like, (mixtures.weights, mixtures.means, mixtures.covariances)))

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


@dataclass(frozen=True, eq=False)
class SymbolStatistics:
    counts: Floats  # (N, S)

    def __add__(self, other: "SymbolStatistics") -> "SymbolStatistics":
        return SymbolStatistics(self.counts + other.counts)


EmissionStatistics = GaussianStatistics | SymbolStatistics


@dataclass(frozen=True, eq=False)
class Statistics:
    """What one pass over weighted sequences found. Impossible sequences add nothing."""

    log_likelihoods: Floats  # (S,) unweighted; -inf where no path fits
    total: float  # their weighted sum over the possible sequences
    start: Floats  # (N,)
    transitions: Floats  # (N, N)
    ends: Floats  # (N,) posteriors of the last frames
    emissions: EmissionStatistics

    @property
    def moments(self) -> GaussianStatistics:
        """`emissions`, for a caller who knows that the states are Gaussian."""
        assert isinstance(self.emissions, GaussianStatistics)
        return self.emissions

    def __add__(self, other: "Statistics") -> "Statistics":
        """As if one pass had gone over these sequences and then the other's."""
        return Statistics(
            np.concatenate([self.log_likelihoods, other.log_likelihoods]),
            self.total + other.total,
            self.start + other.start,
            self.transitions + other.transitions,
            self.ends + other.ends,
            self.emissions + other.emissions,  # type: ignore[operator]  # both are of one kind
        )


def per_component(factors: Floats, like: Floats) -> Floats:
    """Shape (K,) factors so that they broadcast over diagonal or full covariances."""
    return factors.reshape(-1, *[1] * (like.ndim - 1))


def products(left: Floats, right: Floats, like: Floats) -> Floats:
    """Row by row, outer products if `like` holds full covariances, else their diagonals."""
    return left[:, :, None] * right[:, None, :] if like.ndim == 3 else left * right
