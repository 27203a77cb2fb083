"""Refitting, blending and merging, from which the trainers that grow mixtures are built."""

import numpy as np
from scipy.special import expit

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, offsets_of
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.gmm.statistics import per_component, products

_HALVINGS = 24


def refit(
    mixtures: GaussianMixtures, frames: StateFrames, floor: Floor, passes: int = 1
) -> GaussianMixtures:
    """EM within each state, on frames that stay where they are."""
    for _ in range(passes):
        mixtures = mixtures.reestimated(gather_statistics(mixtures, frames), floor)
    return mixtures


def collapse(mixtures: GaussianMixtures, floor: Floor) -> GaussianMixtures:
    """One Gaussian for each state, with the mean and covariance of its mixture."""
    firsts, weights = mixtures.offsets[:-1], mixtures.weights
    means = np.add.reduceat(weights[:, None] * mixtures.means, firsts)
    shifts = mixtures.means - means[mixtures.owners]
    spreads = mixtures.covariances + products(shifts, shifts, mixtures.covariances)
    covariances = np.add.reduceat(per_component(weights, spreads) * spreads, firsts)
    n = mixtures.n_states
    return GaussianMixtures(np.arange(n + 1), np.ones(n), means, floor.apply(covariances))


def blend(old: GaussianMixtures, new: GaussianMixtures, shares: Floats) -> GaussianMixtures:
    """(1 − share)·old + share·new in each state. A part whose share is 0 is left out."""
    order = np.argsort(np.concatenate([old.owners, new.owners]), kind="stable")
    parts = np.concatenate([(1 - shares)[old.owners], shares[new.owners]])[order]
    both = GaussianMixtures(
        offsets_of(old.sizes + new.sizes),
        np.concatenate([old.weights, new.weights])[order] * parts,
        np.concatenate([old.means, new.means])[order],
        np.concatenate([old.covariances, new.covariances])[order],
    )
    return both.keep_components(parts > 0)


def choose(take_new: Bools, new: GaussianMixtures, old: GaussianMixtures) -> GaussianMixtures:
    """Each state from `new` or from `old`."""
    return blend(old, new, take_new.astype(np.float64))


def line_search(log_old: Floats, log_new: Floats, frames: StateFrames) -> Floats:
    """(N,) the share of the new density that gives each state's frames the best likelihood."""
    return best_shares(expit(log_new - log_old), frames.weights, frames.offsets)


def log_blend(log_old: Floats, log_new: Floats, shares: Floats, frames: StateFrames) -> Floats:
    """(F,) the log-densities under `blend`."""
    with np.errstate(divide="ignore"):
        old = log_old + frames.spread(np.log1p(-shares))
        new = log_new + frames.spread(np.log(shares))
    blended: Floats = np.maximum(old, new) + np.log1p(np.exp(-np.abs(old - new)))
    return blended


def emphasise(frames: StateFrames, log_emphasis: Floats) -> StateFrames:
    """Multiply the weights by exp(log_emphasis), scaled within each state so as not to overflow."""
    peaks = frames.spread(frames.reduce(np.maximum, log_emphasis))
    emphasis = np.exp(log_emphasis - peaks)
    return frames.reweighted(frames.weights * np.where(emphasis > 1e-15, emphasis, 0.0))


def merge_closest(mixture: GaussianMixtures, floor: Floor) -> GaussianMixtures:
    """Of one state's mixture. The pair is the one whose merging adds the least entropy."""
    count, weights = mixture.n_components, np.maximum(mixture.weights, 1e-300)
    costs_apart = weights * _log_determinants(mixture)
    least, best = np.inf, mixture
    for first in range(count - 1):
        pairs = np.array([(first, second) for second in range(first + 1, count)])
        masses = weights[pairs].sum(axis=1)
        merged = collapse(_as_states(mixture, pairs, weights[pairs] / masses[:, None]), floor)
        costs = masses * _log_determinants(merged) - costs_apart[pairs].sum(axis=1)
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


@kernel
def best_shares(preference: Floats, weights: Floats, offsets: Ints) -> Floats:
    """For each state, the c in [0, 1] that maximises Σ weight·log((1 − c)·old + c·new).

    `preference` is new / (old + new). The sum is concave in c, so bisect on its slope.
    """
    shares = np.zeros(len(offsets) - 1)
    for j in range(len(shares)):
        preferred, weight = (
            preference[offsets[j] : offsets[j + 1]],
            weights[offsets[j] : offsets[j + 1]],
        )
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle, slope = (low + high) / 2, 0.0
            for t in range(len(preferred)):
                lean = 2 * preferred[t] - 1
                slope += weight[t] * lean / (1 - preferred[t] + middle * lean)
            low, high = (middle, high) if slope > 0 else (low, middle)
        shares[j] = 1.0 if high == 1.0 else low
    return shares
