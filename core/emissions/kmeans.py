"""Seeded, weighted k-means, which gives training its first guess."""

from functools import partial

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, filled
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.data.missing import has_missing
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.floor import Floor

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
    points = filled(points)
    centre = np.median(points[:: len(points) // 64 + 1], axis=0)
    scaled = np.clip((points - centre) / floor.spread, -_FARTHEST, _FARTHEST)
    labels = k_means(scaled, weights, random.random((n_clusters, _DRAWS_PER_CENTRE)), _ITERATIONS)
    ranks: Ints = np.cumsum(np.bincount(labels) > 0) - 1
    return ranks[labels]


def cluster_moments(
    frames: StateFrames,
    state: int,
    size: int,
    is_full: bool,
    floor: Floor,
    random: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """The share, mean and covariance of up to `size` clusters. A state with no frames takes all."""
    entries = frames.of(state) if frames.weights[frames.of(state)].any() else slice(None)
    rows, weights = _resample(frames.rows[entries], frames.weights[entries], sample_size(size))
    points = frames.values[rows].astype(np.float64)
    labels = cluster(points, weights, size, floor, random)
    members = [labels == k for k in range(labels.max() + 1)]
    moments_of = _moments
    if has_missing(points):
        usual = filled(frames.values[frames.rows[:: len(frames.rows) // 1024 + 1]])
        moments_of = partial(_moments_of_seen, usual.mean(axis=0), floor.spread**2)
    moments = [moments_of(points[member], weights[member], is_full) for member in members]
    masses, means, covariances = (np.array(part) for part in zip(*moments, strict=True))
    return masses / masses.sum(), means, floor.apply(covariances)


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


def _moments_of_seen(
    usual_mean: Floats, usual_variance: Floats, points: Floats, weights: Floats, is_full: bool
) -> tuple[float, Floats, Floats]:
    """A column with no value among these points gets the usual mean and variance."""
    mass, is_seen = float(weights.sum()), ~np.isnan(points)
    masses = weights @ is_seen
    is_blank, divisors = masses == 0, np.where(masses > 0, masses, 1.0)
    mean = np.where(is_blank, usual_mean, weights @ np.nan_to_num(points) / divisors)
    residuals = np.nan_to_num(points - mean) / np.sqrt(divisors)
    blanks = usual_variance * is_blank
    if is_full:
        return mass, mean, (residuals.T * weights) @ residuals + np.diag(blanks)
    return mass, mean, weights @ residuals**2 + blanks


@kernel
def _distances(points: Floats, centre: Floats, out: Floats) -> None:
    for n in range(len(points)):
        total = 0.0
        for d in range(len(centre)):
            total += (points[n, d] - centre[d]) ** 2
        out[n] = total


@kernel
def _draw(weights: Floats, distances: Floats, uniform: float) -> int:
    """A point, in proportion to weight × distance; -1 if all are 0."""
    total = 0.0
    for n in range(len(weights)):
        total += weights[n] * distances[n]
    chosen, remaining = -1, uniform * total
    for n in range(len(weights)):
        if weights[n] * distances[n] > 0:
            chosen, remaining = n, remaining - weights[n] * distances[n]
            if remaining < 0:
                break
    return chosen


@kernel
def _seed(points: Floats, weights: Floats, uniforms: Floats) -> Floats:
    """Greedy k-means++: each centre is the best of a row of draws. Stops if points run out."""
    centres = np.empty((len(uniforms), points.shape[1]))
    nearest, trial = np.ones(len(points)), np.empty(len(points))
    for k in range(len(uniforms)):
        best, best_cost = -1, np.inf
        for uniform in uniforms[k, : 1 if k == 0 else uniforms.shape[1]]:
            candidate = _draw(weights, nearest, uniform)
            if candidate < 0:
                return centres[:k]
            _distances(points, points[candidate], trial)
            cost = 0.0
            for n in range(len(points)):
                cost += weights[n] * min(nearest[n], trial[n])
            if best < 0 or cost < best_cost:
                best, best_cost = candidate, cost
        for d in range(points.shape[1]):
            centres[k, d] = points[best, d]
        _distances(points, centres[k], trial)
        for n in range(len(points)):
            nearest[n] = trial[n] if k == 0 else min(nearest[n], trial[n])
    return centres


@kernel
def k_means(points: Floats, weights: Floats, uniforms: Floats, iterations: int) -> Ints:
    """Label `points` (n, D) with at most len(uniforms) clusters. Some may end up empty."""
    centres = _seed(points, weights, uniforms)
    labels = np.full(len(points), -1)
    for _ in range(iterations):
        products = np.dot(points, centres.T)
        half_norms, masses = np.zeros(len(centres)), np.zeros(len(centres))
        for k in range(len(centres)):
            for d in range(points.shape[1]):
                half_norms[k] += centres[k, d] ** 2 / 2
        sums, n_moved = np.zeros(centres.shape), 0
        for n in range(len(points)):
            best = 0
            for k in range(1, len(centres)):
                if products[n, k] - half_norms[k] > products[n, best] - half_norms[best]:
                    best = k
            n_moved += labels[n] != best
            labels[n], weight = best, weights[n]
            masses[best] += weight
            for d in range(points.shape[1]):
                sums[best, d] += weight * points[n, d]
        if n_moved == 0:
            break
        for k in range(len(centres)):
            for d in range(points.shape[1]):
                centres[k, d] = sums[k, d] / masses[k] if masses[k] > 0 else centres[k, d]
    return labels
