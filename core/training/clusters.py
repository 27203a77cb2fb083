"""First guesses at mixtures, from seeded k-means."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.inference.state_frames import StateFrames
from trellis_hmm.core.kernels.clustering import k_means
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.training.floors import Floor

_POINTS_PER_CLUSTER = 256
_MOST_DISTANCES = 2**24
_DRAWS_PER_CENTRE = 3
_ITERATIONS = 10
_FARTHEST = 10.0  # In robust deviations: one wild frame should not be worth a cluster.


def sample_size(n_clusters: int) -> int:
    """How many frames are enough to place `n_clusters`."""
    return max(min(_POINTS_PER_CLUSTER * (n_clusters + 1), _MOST_DISTANCES // n_clusters), 1)


def cluster(
    points: Floats, weights: Floats, n_clusters: int, floor: Floor, random: np.random.Generator
) -> Ints:
    """Number the points' clusters from 0. Few distinct points give fewer clusters."""
    if n_clusters == 1:
        return np.zeros(len(points), np.int64)
    centre = np.median(points[:: len(points) // 64 + 1], axis=0)
    scaled = np.clip((points - centre) / floor.spread, -_FARTHEST, _FARTHEST)
    labels = k_means(scaled, weights, random.random((n_clusters, _DRAWS_PER_CENTRE)), _ITERATIONS)
    ranks: Ints = np.cumsum(np.bincount(labels) > 0) - 1
    return ranks[labels]


def clustered_mixtures(
    frames: StateFrames, sizes: Ints, is_full: bool, floor: Floor, random: np.random.Generator
) -> GaussianMixtures:
    """A mixture of up to sizes[j] Gaussians for each state j; one without frames borrows all."""
    generators = random.spawn(frames.n_states)

    def fit(state: int) -> GaussianMixtures:
        own = frames.own(state) if frames.weights[frames.own(state)].any() else slice(None)
        size = int(sizes[state])
        rows, weights = _resample(frames.rows[own], frames.weights[own], sample_size(size))
        points = frames.values[rows].astype(np.float64)
        labels = cluster(points, weights, size, floor, generators[state])
        members = [labels == k for k in range(labels.max() + 1)]
        moments = [_moments(points[member], weights[member], is_full) for member in members]
        masses, means, covariances = (np.array(part) for part in zip(*moments, strict=True))
        return GaussianMixtures.single(masses / masses.sum(), means, floor.apply(covariances))

    return GaussianMixtures.join(parallel_map(fit, range(frames.n_states)))


def _resample(rows: Ints, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """Thin many weighted frames to about `count`, at even steps along their total weight."""
    if len(rows) > count:
        passed = np.cumsum(weights)
        steps = np.floor(passed * (count / passed[-1]) + 0.5)
        weights = np.diff(steps, prepend=0.0)
    kept = weights > 0
    return rows[kept], weights[kept]


def _moments(points: Floats, weights: Floats, is_full: bool) -> tuple[float, Floats, Floats]:
    mass = float(weights.sum())
    shares = weights / mass
    mean = points[0] + shares @ (points - points[0])  # Exact in a constant column.
    residuals = points - mean
    return mass, mean, (residuals.T * shares) @ residuals if is_full else shares @ residuals**2
