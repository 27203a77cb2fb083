"""Weighted k-means."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.kernels import kernel


@kernel
def _distances(points: Floats, centre: Floats, out: Floats) -> None:
    for n in range(len(points)):
        total = 0.0
        for d in range(len(centre)):
            total += (points[n, d] - centre[d]) ** 2
        out[n] = total


@kernel
def _draw(weights: Floats, distances: Floats, uniform: float) -> int:
    """A point, with odds of weight × distance; -1 if all are 0."""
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
