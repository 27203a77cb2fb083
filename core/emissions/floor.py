"""Lower bounds on variances, which every update of every trainer applies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy.linalg.lapack import dpotrf

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, filled, offsets_of
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.sequences import Sequences

_SAMPLE_FRAMES = 8192
_CLIPPED_TAILS = 0.01
_CLUSTER_SHARE, _CLUSTER_FRAMES = 0.02, 20  # The least that counts as a cluster.
_ROUNDING_NOISE = 1e-13  # A spread this small beside the values themselves is no variation.
_LEAST_RELATIVE = 1e-12
_LEAST_VARIANCE = 1e-99  # Just inside what a model may hold.
_WORST_CONDITION = 1e10


class FloorOptions(Options):
    """The floor of a dimension is the larger of the two."""

    relative: float = Field(
        0.01, ge=0, le=10, description="A share of the dimension's variance over all labels."
    )
    absolute: float = Field(0.0, ge=0, le=1e60, description="In the features' squared units.")
    local: bool | None = Field(
        None,
        description="Take the share of the dimension's narrowest cluster instead. By default so "
        "for unlabelled or ergodic models of anything but audio, unless `relative` is given.",
        exclude_if=lambda local: local is None,
    )


@dataclass(frozen=True, eq=False)
class Floor:
    variances: Floats  # (D,) the floor itself
    spread: Floats  # (D,) a robust standard deviation of each dimension
    is_constant: Bools  # (D,)
    constants: Floats  # the values of those columns

    @classmethod
    def fit(
        cls, sequences: Sequences, options: FloorOptions, known: Floats | float = 0.0
    ) -> "Floor":
        """`known` stands in for the variance of a column that is constant in this data alone."""
        pooled = np.zeros(0) if sequences.is_discrete else _robust_variances(sequences)
        pooled = np.where(pooled > 0, pooled, known)
        is_constant = pooled == 0
        pooled[is_constant] = 1.0
        share = np.where(is_constant, 1.0, max(options.relative, _LEAST_RELATIVE))
        scale = pooled
        if options.local and not sequences.is_discrete:
            columns = sequences.sample(_SAMPLE_FRAMES).T
            scale = np.minimum(pooled, [_narrowest_variance(column) for column in columns])
        floor = np.maximum(share * scale, max(options.absolute, _LEAST_VARIANCE))
        constants = np.zeros(0)
        if is_constant.any():
            constants = filled(sequences.sample(_SAMPLE_FRAMES))[0, is_constant]
        return cls(floor, np.sqrt(pooled), is_constant, constants)

    def of_column(self, column: int) -> "Floor":
        one, constants = [column], self.constants[np.flatnonzero(self.is_constant) == column]
        return Floor(self.variances[one], self.spread[one], self.is_constant[one], constants)

    def apply(self, covariances: Floats) -> Floats:
        """Full covariances are floored in every direction, which keeps them positive definite.

        A constant column gets one variance in every Gaussian, so that it can decide nothing.
        """
        if covariances.ndim == 2:
            return np.where(
                self.is_constant, self.variances, np.maximum(covariances, self.variances)
            )
        floored: Floats = (covariances + covariances.transpose(0, 2, 1)) / 2
        if len(constant := np.flatnonzero(self.is_constant)):
            floored[:, constant] = floored[:, :, constant] = 0.0
            floored[:, constant, constant] = self.variances[constant]
        units = self._units(floored)
        # Only rounding, beside a wild frame, can take an entry past its row's and column's bound.
        relative = np.clip(floored / units, -2 * _WORST_CONDITION, 2 * _WORST_CONDITION)
        low = _too_narrow(relative)
        values, vectors = np.linalg.eigh(relative[low])
        raised = (vectors * np.maximum(values, 1.0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        floored[low] = (raised + raised.transpose(0, 2, 1)) / 2 * units[low]
        return floored

    def describe(self, covariances: Sequence[Floats], names: Sequence[str] | None) -> str | None:
        """A warning that counts the floored variances of several models, if there are any."""
        if not (floored := [column for each in covariances for column in self._floored(each)]):
            return None
        total = sum(map(len, covariances)) * len(self.variances)
        effect = ", which regularises the full covariances" if covariances[0].ndim == 3 else ""
        return (
            f"{len(floored):,} of {total:,} variances were raised to the floor{effect}, in "
            f"{columns_named(sorted(set(floored)), names)}; if states are truly that narrow, "
            "lower variance_floor, and if they sit on a few values, use fewer states or Gaussians"
        )

    def _floored(self, covariances: Floats) -> list[int]:
        """The column of each variance on the floor; of a direction, the one nearest to it."""
        varying = np.flatnonzero(~self.is_constant)
        if not len(varying):
            return []
        if covariances.ndim == 3:
            relative = covariances / self._units(covariances)
            values, vectors = np.linalg.eigh(relative[:, varying][:, :, varying])
            places = np.abs(vectors).argmax(axis=1)[values < 1.001]
        else:
            places = np.nonzero((covariances <= self.variances)[:, varying])[1]
        return [int(column) for column in varying[places]]

    def _units(self, covariances: Floats) -> Floats:
        """(K, D, D) the floor, raised where a covariance's own size would drown it in rounding."""
        diagonals = np.abs(covariances.diagonal(axis1=1, axis2=2))
        roots = np.sqrt(np.maximum(self.variances, diagonals / _WORST_CONDITION))
        units: Floats = roots[:, :, None] * roots[:, None, :]
        return units


def columns_named(columns: Sequence[int], names: Sequence[str] | None) -> str:
    if names:
        return f"column {named(names[column] for column in columns)}"
    return f"column {named(columns)} (counting from 0)"


def _too_narrow(relative: Floats) -> Ints:
    """Those with an eigenvalue below 1. Cholesky finds them at a fraction of the cost."""
    identity = np.eye(relative.shape[1])
    return np.flatnonzero([dpotrf(matrix - identity)[1] for matrix in relative])


def _narrowest_variance(column: Floats) -> float:
    """That of a Gaussian whose peak is as high as the column's density at its highest.

    A value counts no more often than its commoner neighbour, so that exact zeros among continuous
    values are no cluster, while rounded values resolve no finer than their step.
    """
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    is_new = np.diff(values, prepend=-np.inf) > _ROUNDING_NOISE * np.abs(values).max(initial=0)
    if is_new.sum() < 2:
        return np.inf
    values, counts = values[is_new], np.add.reduceat(counts, np.flatnonzero(is_new))
    padded = np.pad(counts, 1)
    passed = offsets_of(np.minimum(counts, np.maximum(padded[:-2], padded[2:])))
    least = max(_CLUSTER_SHARE * counts.sum(), _CLUSTER_FRAMES)
    first = np.arange(len(values))
    stop = np.maximum(passed.searchsorted(passed[:-1] + least), first + 2)
    first, stop = first[stop <= len(values)], stop[stop <= len(values)]
    shares = (passed[stop] - passed[first]) / counts.sum()
    width = ((values[stop - 1] - values[first]) / shares).min(initial=np.inf)
    return float(width**2 / (2 * np.pi))


def _robust_variances(sequences: Sequences) -> Floats:
    """With the tails clipped, so that a few wild frames cannot raise the floor; 0 if constant."""
    owners, places = sequences.thinned(_SAMPLE_FRAMES)
    sample = filled(sequences.values[sequences.starts[owners] + places].astype(np.float64))
    ranked = np.sort(sample.T, axis=1)
    tail = int(_CLIPPED_TAILS * len(sample) + 0.5)
    low, high = ranked[:, tail], ranked[:, -1 - tail]
    clipped, weights = np.clip(sample, low, high), sequences.weights[owners]
    deviations = clipped - np.average(clipped, axis=0, weights=weights)
    variances: Floats = np.average(deviations**2, axis=0, weights=weights)

    noise = _ROUNDING_NOISE * np.abs(low)
    if (flat := high - low <= noise).any():
        # Columns that vary only rarely are measured on all the data.
        squares = sum(np.nansum((values[:, flat] - low[flat]) ** 2, axis=0) for values in sequences)
        rare = squares / sequences.n_frames
        variances[flat] = np.where(rare > noise[flat] ** 2, rare, 0.0)
    return variances
