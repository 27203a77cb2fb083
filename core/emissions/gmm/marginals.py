"""Gaussian mixtures on frames with missing values, which are integrated out.

In the statistics, such a value stands for its expectation given the rest of its frame, and brings
its conditional covariance. That is exact EM, in the form that every update already takes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics, inverse_roots

_BLOCK_CELLS = 2**18


class _Block(NamedTuple):
    """T frames under K components. A missing value has the residual 0."""

    frames: slice
    is_seen: Bools  # (T, D)
    residuals: Floats  # (T, K, D)
    whitened: Floats  # (T, K, D)
    roots: Floats | None  # (T, K, D, D) inverse Cholesky factors of full covariances' seen parts
    log_densities: Floats  # (T, N)
    responsibilities: Floats  # (T, K)


@dataclass(frozen=True, eq=False)
class Marginals:
    sizes: Ints  # (N,) the components in each state
    weights: Floats
    means: Floats
    covariances: Floats

    def log_densities(self, frames: Floats) -> Floats:
        """(T, N)"""
        return np.concatenate([block.log_densities for block in self._blocks(frames)])

    def statistics(self, frames: Floats, occupancy: Floats) -> GaussianStatistics:
        """`occupancy` (T, N) is weighted. A frame with no value at all counts for nothing."""
        total = GaussianStatistics(
            *map(np.zeros_like, (self.weights, self.means, self.covariances))
        )
        for block in self._blocks(frames):
            counts = block.responsibilities * occupancy[block.frames].repeat(self.sizes, axis=1)
            total += self._expected(block, counts * block.is_seen.any(axis=1, keepdims=True))
        return total

    def _expected(self, block: _Block, counts: Floats) -> GaussianStatistics:
        residuals, is_missing = block.residuals, ~block.is_seen
        if block.roots is None:
            weighted, unseen = counts[:, :, None] * residuals, counts.T @ is_missing
            second = (weighted * residuals).sum(axis=0) + unseen * self.covariances
            return GaussianStatistics(counts.sum(axis=0), weighted.sum(axis=0), second, unseen)
        # The regression of the missing values on the whitened ones that were seen.
        slopes = block.roots @ (self.covariances * _pairs(block.is_seen, is_missing))
        residuals = residuals + np.einsum("tkde,tkd->tke", slopes, block.whitened)
        scatter = self.covariances * _pairs(is_missing, is_missing)
        scatter += residuals[..., None] * residuals[:, :, None] - slopes.swapaxes(2, 3) @ slopes
        first = np.einsum("tk,tkd->kd", counts, residuals)
        second = np.einsum("tk,tkde->kde", counts, scatter)
        return GaussianStatistics(counts.sum(axis=0), first, second)

    def _blocks(self, frames: Floats) -> Iterator[_Block]:
        size, firsts = (
            max(_BLOCK_CELLS // self.covariances.size, 1),
            self.sizes.cumsum() - self.sizes,
        )
        for start in range(0, len(frames), size):
            here = slice(start, start + size)
            is_seen = ~np.isnan(frames[here])
            residuals = np.where(is_seen[:, None], frames[here, None] - self.means, 0.0)
            whitened, roots, peaks = self._whiten(residuals, is_seen)
            peaks -= is_seen.sum(axis=1, keepdims=True) * np.log(2 * np.pi) / 2
            with np.errstate(divide="ignore"):
                logs = (
                    np.log(self.weights) + peaks - np.einsum("tkd,tkd->tk", whitened, whitened) / 2
                )
            top = np.maximum.reduceat(logs, firsts, axis=1)
            shares = np.exp(logs - top.repeat(self.sizes, axis=1))
            totals = np.add.reduceat(shares, firsts, axis=1)
            shares /= totals.repeat(self.sizes, axis=1)
            yield _Block(here, is_seen, residuals, whitened, roots, top + np.log(totals), shares)

    def _whiten(self, residuals: Floats, is_seen: Bools) -> tuple[Floats, Floats | None, Floats]:
        """The whitened residuals, the factors that did it, and their (T, K) log-determinants."""
        if self.covariances.ndim == 2:
            factors = 1 / np.sqrt(self.covariances)
            return residuals * factors, None, is_seen.astype(np.float64) @ np.log(factors).T
        # A missing dimension becomes an independent one of variance 1, which changes nothing.
        width, packed = is_seen.shape[1], np.ascontiguousarray(is_seen)
        _, firsts, which = np.unique(packed.view(f"V{width}")[:, 0], True, True)
        patterns = is_seen[firsts]
        reduced = np.where(_pairs(patterns, patterns), self.covariances, np.eye(width))
        roots, diagonals = inverse_roots(reduced.reshape(-1, width, width))
        roots = roots.reshape(reduced.shape)[which]
        peaks = np.log(diagonals).sum(axis=1).reshape(len(patterns), -1)[which]
        return np.einsum("tkde,tke->tkd", roots, residuals), roots, peaks


def _pairs(rows: Bools, columns: Bools) -> Bools:
    """(T, 1, D, D) masks for covariances."""
    return rows[:, None, :, None] & columns[:, None, None, :]
