"""Prepares Gaussian mixtures for the kernels, and chooses between their two routes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Singles, Values, offsets_of
from trellis_hmm.core.base.scaled import LN2, Cells, from_logs
from trellis_hmm.core.data.missing import has_missing
from trellis_hmm.core.emissions.gmm import kernels
from trellis_hmm.core.emissions.gmm.kernels import BLOCK, LANES, Monomials
from trellis_hmm.core.emissions.gmm.marginals import Marginals
from trellis_hmm.core.emissions.gmm.statistics import (
    GaussianStatistics,
    inverse_roots,
    per_component,
    products,
    variances_of,
)
from trellis_hmm.core.emissions.protocol import Posteriors, States, Sums

_PRODUCT_FROM_DIMENSIONS = 8  # Below this the direct route is about as fast.
_CANCELLATION_PER_DIMENSION = 200  # float32 keeps about five digits of a score up to here.
_CANCELLATION_IN_ONE_DIMENSION = 1500  # And over three digits of that dimension's variance.
_SINGLE_WEIGHTS = (1e-20, 1e15)  # Times a posterior and a monomial, these still fit float32.
_LOG_OF_ZERO = -1e30


class GaussianSums(NamedTuple):
    """Running sums: raw monomials from the product route, central moments from the direct one."""

    moments: Floats
    occupancy: Floats
    first: Floats
    second: Floats
    unseen: Floats


class GaussianScorer:
    def __init__(self, offsets: Ints, weights: Floats, means: Floats, covariances: Floats) -> None:
        self._offsets = np.array(offsets, np.int64)
        self._means = np.array(means, np.float64, order="C")
        self._weights, self._covariances = weights, covariances
        self._is_full, dimension = covariances.ndim == 3, means.shape[1]
        whitening, diagonals = inverse_roots(covariances)
        with np.errstate(divide="ignore"):
            peaks = np.log2(weights) + np.log2(diagonals).sum(axis=1)
        self._constants = peaks - dimension / 2 * np.log2(2 * np.pi)
        # A typical score, in whole bits. With that taken out, float32 keeps more of the rest.
        self._level = float(np.rint(self._constants.max() - dimension / (2 * LN2)))
        self._whitening = np.ascontiguousarray(whitening / np.sqrt(2 * LN2))

        centre = self._means.mean(axis=0)
        scale = np.sqrt(variances_of(covariances).mean(axis=0) + self._means.var(axis=0))
        self._monomials = Monomials(centre, 1 / scale, dimension // 2 + 1 if self._is_full else 1)

    def _pairs(self) -> tuple[Ints, Ints]:
        """The two dimensions of each second-order monomial."""
        dimension = self._means.shape[1]
        shifts, i = np.divmod(np.arange(self._monomials.n_shifts * dimension), dimension)
        return i, (i + shifts) % dimension

    @cached_property
    def _coefficients(self) -> Singles | None:
        """(K, P) for the product route, or None where it would be no faster or not exact enough."""
        n_components, dimension = self._means.shape
        if dimension < _PRODUCT_FROM_DIMENSIONS:
            return None
        centre, inverse_scale, _ = self._monomials
        means = (self._means - centre) * inverse_scale
        with np.errstate(over="ignore", invalid="ignore"):
            if self._is_full:
                roots = self._whitening / inverse_scale
                precisions = roots.transpose(0, 2, 1) @ roots
                pulls = (precisions @ means[:, :, None])[:, :, 0]
                diagonals = precisions.diagonal(axis1=1, axis2=2)
                i, j = self._pairs()
                # A pair counts for both its orders, unless the other order is there too.
                quadratic = precisions[:, i, j] * np.where(2 * (j - i) % dimension, 2, 1)
            else:
                quadratic = diagonals = (self._whitening[:, :, 0] / inverse_scale) ** 2
                pulls = diagonals * means
            # The size of the terms that cancel near a mean; 0.1 stands for the frames around it.
            cancellation = diagonals * (means**2 + 0.1)
        if not (
            cancellation.max() < _CANCELLATION_IN_ONE_DIMENSION
            and cancellation.sum(axis=1).max() < _CANCELLATION_PER_DIMENSION * dimension
        ):
            return None
        constants = self._constants - self._level - (pulls * means).sum(axis=1)
        constants = np.maximum(constants, _LOG_OF_ZERO)
        n_terms = dimension + quadratic.shape[1] + 1
        width = n_terms + (-dimension % LANES if self._is_full else 0)
        coefficients = np.zeros((n_components, width + -width % LANES), np.float32)
        coefficients[:, :n_terms] = np.hstack([2 * pulls, -quadratic, constants[:, None]])
        return coefficients

    @property
    def responsibility_bytes(self) -> int:
        return len(self._means) * (8 if self._coefficients is None else 4)

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool
    ) -> tuple[Cells, Values | None]:
        if (has_gap := _with_gaps(values, rows)) is None:
            return self._score(values, rows, states, keep)
        cells = Cells(*np.empty((2, len(rows), len(states))))
        logs = self._marginals(states).log_densities(values[rows[has_gap]])
        complete, _ = self._score(values, rows[~has_gap], states, keep=False)
        for out, marginal, whole in zip(cells, from_logs(logs), complete, strict=True):
            out[has_gap], out[~has_gap] = marginal, whole
        return cells, None

    def _marginals(self, states: States) -> Marginals:
        offsets, chosen = components_of(self._offsets, states)
        parts = self._weights[chosen], self._means[chosen], self._covariances[chosen]
        return Marginals(np.diff(offsets), *parts)

    def _score(
        self, values: Values, rows: Ints, states: States, keep: bool
    ) -> tuple[Cells, Values]:
        offsets, chosen = components_of(self._offsets, states)
        cells = Cells(*np.empty((2, len(rows), len(states))))
        shape = (-(-len(rows) // BLOCK) if keep else 1, offsets[-1] - offsets[0], BLOCK)
        if self._coefficients is not None:
            singles = np.empty(shape, np.float32)
            linear = self._monomials, self._coefficients[chosen], self._level
            if kernels.score_by_product(values, rows, *linear, offsets, singles, *cells):
                return cells, singles
        doubles = np.empty(shape)
        parameters = self._means[chosen], self._whitening[chosen], self._constants[chosen]
        kernels.score_directly(values, rows, *parameters, offsets, doubles, *cells)
        return cells, doubles

    def new_sums(self) -> GaussianSums:
        k, d = self._means.shape
        return GaussianSums(
            np.zeros((k, 0 if self._coefficients is None else self._coefficients.shape[1])),
            np.zeros(k),
            np.zeros((k, d)),
            np.zeros((k, d if self._is_full else 1, d)),
            np.zeros((k, d)),
        )

    def accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        rows, states, occupancy, weights, _ = posteriors
        if (has_gap := _with_gaps(values, rows)) is None:
            self._accumulate(values, posteriors, sums)
            return
        if (whole := ~has_gap).any():
            complete = Posteriors(rows[whole], states, occupancy[whole], weights[whole])
            self._accumulate(values, complete, sums)
        counts = occupancy[has_gap] * weights[has_gap, None]
        found = self._marginals(states).statistics(values[rows[has_gap]], counts)
        _, chosen = components_of(self._offsets, states)
        totals = GaussianSums(*sums)
        totals.occupancy[chosen] += found.occupancy
        totals.first[chosen] += found.first
        totals.second[chosen] += found.second if self._is_full else found.second[:, None]
        totals.unseen[chosen] += found.unseen

    def _accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        rows, states, occupancy, weights, responsibilities = posteriors
        offsets, chosen = components_of(self._offsets, states)
        components = np.arange(chosen.start, chosen.stop) if isinstance(chosen, slice) else chosen
        if responsibilities is None and len(components) == len(states):  # Nothing to share out.
            responsibilities = np.ones((-(-len(rows) // BLOCK), len(states), BLOCK))
        elif responsibilities is None:
            _, responsibilities = self._score(values, rows, states, keep=True)
        moments, *central, _ = sums
        if responsibilities.dtype == np.float32 and _fit_singles(weights):
            singles: Values = responsibilities
            kernels.accumulate_by_product(
                values,
                rows,
                self._monomials,
                components,
                offsets,
                singles,
                occupancy,
                weights,
                moments,
            )
        else:
            doubles = responsibilities.astype(np.float64, copy=False)
            counted = components, offsets, doubles, occupancy, weights
            kernels.accumulate_directly(values, rows, self._means, *counted, *central)

    def statistics(self, sums: Sums) -> GaussianStatistics:
        moments, occupancy, first, second, unseen = sums
        second = second if self._is_full else second[:, 0]
        direct = GaussianStatistics(occupancy, first, second, unseen if unseen.any() else 0.0)
        return direct + self._about_means(moments) if moments.any() else direct

    def _about_means(self, moments: Floats) -> GaussianStatistics:
        n_components, d = self._means.shape
        centre, inverse_scale, _ = self._monomials
        if self._is_full:
            i, j = self._pairs()
            second = np.empty((n_components, d, d))
            second[:, i, j] = second[:, j, i] = moments[:, d : d + len(i)]
            occupancy = moments[:, d + len(i)]
        else:
            second, occupancy = moments[:, d : 2 * d], moments[:, 2 * d]
        means = (self._means - centre) * inverse_scale
        first = moments[:, :d] - occupancy[:, None] * means
        second = second - (
            products(first, means, second)
            + products(means, first, second)
            + per_component(occupancy, second) * products(means, means, second)
        )
        scale = 1 / inverse_scale[None]
        return GaussianStatistics(occupancy, first * scale, second * products(scale, scale, second))


def components_of(offsets: Ints, states: States) -> tuple[Ints, slice | Ints]:
    """Offsets for these states alone, and which of all the components are theirs."""
    if isinstance(states, range):
        chosen = offsets[states.start : states.stop + 1]
        return chosen, slice(chosen[0], chosen[-1])
    firsts = offsets[states]
    sizes = offsets[states + 1] - firsts
    chosen = offsets_of(sizes)
    return chosen, (firsts - chosen[:-1]).repeat(sizes) + np.arange(chosen[-1])


def _with_gaps(values: Values, rows: Ints) -> Bools | None:
    """Which of these frames lack a value; None if none does."""
    if not values.flags.writeable and not has_missing(values):  # Only that answer is remembered.
        return None
    has_gap: Bools = np.logical_or.reduce(np.isnan(values[rows]), axis=1)
    return has_gap if has_gap.any() else None


def _fit_singles(weights: Floats) -> bool:
    least, most = _SINGLE_WEIGHTS
    lightest = weights.min() or weights.min(where=weights > 0, initial=1)
    return bool(least <= lightest and weights.max() <= most)
