"""The maps of the features under which diagonal Gaussians find them likeliest: fMLLR and MLLT.

Both maximise count·log|det A| − ½ Σ_d (w_d·G_d·w_d − 2·w_d·k_d), one row w_d at a time. Each frame
is given to one Gaussian. A column in which all the Gaussians agree takes no part.
"""

from operator import add
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures

_SWEEPS = 20
_FARTHEST = 30.0  # In deviations from its Gaussian: a frame beyond this is left out.


class MapStatistics(NamedTuple):
    n_frames: float
    quadratic: Floats  # (D, P, P) G_d
    linear: Floats  # (D, P) k_d


class FmllrEstimator:
    """Feature-space MLLR, with the frames that the Gaussians themselves would emit as a prior.

    Those favour the identity, so a speaker with little data is moved little.
    """

    def __init__(self, mixtures: GaussianMixtures, shares: Floats, tau: float) -> None:
        """`shares` (K,) weigh the Gaussians in that prior, which counts as `tau` frames."""
        self._columns, self._width = _varying(mixtures), mixtures.width
        self._centre = shares @ mixtures.means[:, self._columns] / shares.sum()
        self._means = mixtures.means[:, self._columns] - self._centre
        self._variances = mixtures.variances[:, self._columns]
        self._prior = prior = self._statistics(
            self._means, np.arange(len(shares)), shares * tau / shares.sum()
        )
        spreads = (shares * tau / shares.sum() / self._variances.T) @ self._variances
        diagonal = np.arange(len(self._columns))
        prior.quadratic[:, diagonal, diagonal] += spreads

    def estimate(self, frames: Values, components: Ints, weights: Floats) -> Floats:
        """(D + 1, D + 1), acting on [x, 1]."""
        centred = frames[:, self._columns] - self._centre
        is_near = _is_near(centred - self._means[components], self._variances[components])
        seen = self._statistics(centred[is_near], components[is_near], weights[is_near])
        rows = _maximise(MapStatistics(*map(add, seen, self._prior)))
        rows[:, -1] += self._centre - rows[:, :-1] @ self._centre
        return _embedded(rows, self._columns, self._width)

    def _statistics(self, frames: Floats, components: Ints, weights: Floats) -> MapStatistics:
        extended = np.column_stack([frames, np.ones(len(frames))])
        precisions = weights[:, None] / self._variances[components]
        linear = (precisions * self._means[components]).T @ extended
        return MapStatistics(float(weights.sum()), _scatters(extended, precisions), linear)


def estimate_mllt(
    mixtures: GaussianMixtures, frames: Values, components: Ints, weights: Floats
) -> Floats:
    """(D, D), for the frames and the means alike."""
    columns = _varying(mixtures)
    variances = mixtures.variances[components][:, columns]
    residuals = (frames - mixtures.means[components])[:, columns]
    weights = weights * _is_near(residuals, variances)
    quadratic = _scatters(
        np.where(weights[:, None] > 0, residuals, 0.0), weights[:, None] / variances
    )
    # As many frames again as there are columns, from the Gaussians themselves, keep it regular.
    diagonal, n = np.arange(len(columns)), len(columns)
    quadratic[:, diagonal, diagonal] += n * (1 / variances.T) @ variances / len(variances)
    rows = _maximise(MapStatistics(float(weights.sum()) + n, quadratic, np.zeros((n, n))))
    return _embedded(np.column_stack([rows, np.zeros(n)]), columns, mixtures.width)[:-1, :-1]


def likeliest_components(mixtures: GaussianMixtures, frames: Values, states: Ints) -> Ints:
    """For each frame, the Gaussian of its state that fits it best."""
    with np.errstate(divide="ignore"):
        peaks = 2 * np.log(mixtures.weights) - np.log(mixtures.variances).sum(axis=1)
    doubles, means, precisions = (
        np.array(p, np.float64, order="C") for p in (frames, mixtures.means, 1 / mixtures.variances)
    )
    return _likeliest(
        doubles, means, precisions, peaks, np.array(mixtures.offsets, np.int64), np.array(states)
    )


def _varying(mixtures: GaussianMixtures) -> Ints:
    return np.flatnonzero(mixtures.means.var(axis=0) > 1e-10 * mixtures.variances.mean(axis=0))


def _is_near(residuals: Floats, variances: Floats) -> Bools:
    return np.asarray((residuals**2 < _FARTHEST**2 * variances).all(axis=1))


def _scatters(vectors: Floats, precisions: Floats) -> Floats:
    """(D, P, P): for each column of `precisions`, the scatter of `vectors` weighted by it."""
    size = vectors.shape[1]
    scatters = np.zeros((precisions.shape[1], size, size))
    for start in range(0, len(vectors), 512):  # So that a block's products stay in the cache.
        block, factors = vectors[start : start + 512], precisions[start : start + 512].T
        for i in range(size):
            scatters[:, i, i:] += factors @ (block[:, i:] * block[:, i, None])
    return scatters + np.triu(scatters, 1).transpose(0, 2, 1)


def _maximise(statistics: MapStatistics) -> Floats:
    count, quadratic, linear = statistics
    # Inverted in units of its own diagonal, as columns may be of any scale.
    units = np.sqrt(quadratic.diagonal(axis1=1, axis2=2))
    units = units[:, :, None] * units[:, None, :]
    regular = quadratic / units + 1e-10 * np.eye(quadratic.shape[1])
    rows = np.eye(*linear.shape)
    _update_rows(
        rows, np.eye(len(rows)), count, np.linalg.inv(regular) / units, np.array(linear, order="C")
    )
    return rows


def _embedded(rows: Floats, columns: Ints, width: int) -> Floats:
    matrix = np.eye(width + 1)
    matrix[np.ix_(columns, np.append(columns, width))] = rows
    return matrix


@kernel
def _likeliest(
    frames: Floats, means: Floats, precisions: Floats, peaks: Floats, offsets: Ints, states: Ints
) -> Ints:
    components = np.empty(len(frames), np.int64)
    for t in range(len(frames)):
        best, components[t] = -np.inf, offsets[states[t]]
        for k in range(offsets[states[t]], offsets[states[t] + 1]):
            score = peaks[k]
            for d in range(frames.shape[1]):
                score -= (frames[t, d] - means[k, d]) ** 2 * precisions[k, d]
            if score > best:
                best, components[t] = score, k
    return components


@kernel
def _update_rows(
    rows: Floats, inverse: Floats, count: float, solvers: Floats, linear: Floats
) -> None:
    """Each row in turn becomes the best, given the others. `inverse` stays that of A."""
    n, size = rows.shape
    along, towards, change = np.empty(size), np.empty(size), np.empty(n)
    for step in range(_SWEEPS * n):
        i = step % n
        # The best row is α·along + towards; a column of the inverse stands for its cofactors.
        a = b = 0.0
        for p in range(size):
            along[p] = towards[p] = 0.0
            for q in range(n):
                along[p] += solvers[i, p, q] * inverse[q, i]
            for q in range(size):
                towards[p] += solvers[i, p, q] * linear[i, q]
        for q in range(n):
            a, b = a + along[q] * inverse[q, i], b + towards[q] * inverse[q, i]
        alpha = 2 * count / (b + np.sqrt(b * b + 4 * a * count))  # The root that keeps det A > 0.
        change[:] = 0.0
        for p in range(size):
            moved = alpha * along[p] + towards[p] - rows[i, p]
            rows[i, p] += moved
            for q in range(n if p < n else 0):
                change[q] += moved * inverse[p, q]
        for p in range(n):  # Sherman and Morrison's formula
            factor = inverse[p, i] / (1 + change[i])
            for q in range(n):
                inverse[p, q] -= factor * change[q]
