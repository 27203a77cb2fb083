"""What the states of an HMM emit: Gaussian mixtures or tables over symbols."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, offsets_of


@dataclass(frozen=True, eq=False)
class GaussianMixtures:
    """One mixture per state, with all K components side by side in state order."""

    offsets: Ints  # (N + 1,); state j owns components offsets[j] to offsets[j + 1]
    weights: Floats  # (K,), summing to 1 within each state
    means: Floats  # (K, D)
    covariances: Floats  # (K, D) variances, or (K, D, D) full matrices

    @classmethod
    def single(cls, weights: Floats, means: Floats, covariances: Floats) -> "GaussianMixtures":
        """The mixture of one state."""
        return cls(np.array([0, len(weights)]), weights, means, covariances)

    @classmethod
    def join(cls, parts: Sequence["GaussianMixtures"]) -> "GaussianMixtures":
        """The states of all `parts`, in order."""
        return cls(
            offsets_of(np.concatenate([part.sizes for part in parts])),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.covariances for part in parts]),
        )

    def state(self, index: int) -> "GaussianMixtures":
        own = slice(self.offsets[index], self.offsets[index + 1])
        return self.single(self.weights[own], self.means[own], self.covariances[own])

    def states(self) -> list["GaussianMixtures"]:
        return [self.state(index) for index in range(self.n_states)]

    @property
    def n_states(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_components(self) -> int:
        return len(self.weights)

    @property
    def dimension(self) -> int:
        return int(self.means.shape[1])

    @property
    def is_full(self) -> bool:
        return self.covariances.ndim == 3

    @property
    def sizes(self) -> Ints:
        """(N,) the number of components in each state."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def owners(self) -> Ints:
        """(K,) the state of each component."""
        return np.repeat(np.arange(self.n_states), self.sizes)

    @property
    def variances(self) -> Floats:
        """(K, D) the diagonals of the covariances."""
        return self.covariances.diagonal(axis1=1, axis2=2) if self.is_full else self.covariances

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        d = self.dimension
        per_gaussian = d + (d * (d + 1) // 2 if self.is_full else d)
        return self.n_components * (per_gaussian + 1) - self.n_states


@dataclass(frozen=True, eq=False)
class SymbolTables:
    probabilities: Floats  # (N, S); each row sums to 1

    @property
    def n_states(self) -> int:
        return int(self.probabilities.shape[0])

    @property
    def n_symbols(self) -> int:
        return int(self.probabilities.shape[1])

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.n_states * (self.n_symbols - 1)


Emissions = GaussianMixtures | SymbolTables
