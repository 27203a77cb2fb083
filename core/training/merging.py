"""Undoes growth: merges the two Gaussians of a state that are most alike."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.training.floors import Floor
from trellis_hmm.core.training.mixtures import collapse


def merge_closest(mixture: GaussianMixtures, floor: Floor) -> GaussianMixtures:
    """Of one state's mixture. The pair is the one whose merging adds the least entropy."""
    count, weights = mixture.n_components, np.maximum(mixture.weights, 1e-300)
    own_costs = weights * _log_determinants(mixture)
    least, best = np.inf, mixture
    for first in range(count - 1):
        pairs = np.array([(first, second) for second in range(first + 1, count)])
        masses = weights[pairs].sum(axis=1)
        merged = collapse(_as_states(mixture, pairs, weights[pairs] / masses[:, None]), floor)
        costs = masses * _log_determinants(merged) - own_costs[pairs].sum(axis=1)
        if costs[at := costs.argmin()] < least:
            others = np.delete(np.arange(count), pairs[at])
            least = costs[at]
            best = GaussianMixtures.single(
                np.append(mixture.weights[others], masses[at]),
                np.concatenate([mixture.means[others], merged.means[[at]]]),
                np.concatenate([mixture.covariances[others], merged.covariances[[at]]]),
            )
    return best


def _as_states(mixture: GaussianMixtures, pairs: Ints, shares: Floats) -> GaussianMixtures:
    members, offsets = pairs.ravel(), 2 * np.arange(len(pairs) + 1)
    return GaussianMixtures(
        offsets, shares.ravel(), mixture.means[members], mixture.covariances[members]
    )


def _log_determinants(mixtures: GaussianMixtures) -> Floats:
    covariances = mixtures.covariances
    logs: Floats = (
        np.linalg.slogdet(covariances)[1] if mixtures.is_full else np.log(covariances).sum(axis=1)
    )
    return logs
