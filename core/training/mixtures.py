"""Building blocks for trainers that grow mixtures. Each works on all states at once."""

import numpy as np
from scipy.special import expit

from trellis_hmm.core.base.arrays import Bools, Floats, offsets_of
from trellis_hmm.core.inference.state_frames import StateFrames, gather_statistics
from trellis_hmm.core.inference.statistics import per_component, products
from trellis_hmm.core.kernels.blending import best_shares
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.training.floors import Floor
from trellis_hmm.core.training.updates import keep_components, update_mixtures


def refit(
    mixtures: GaussianMixtures, frames: StateFrames, floor: Floor, passes: int = 1
) -> GaussianMixtures:
    """EM within each state, on frames that stay where they are."""
    for _ in range(passes):
        mixtures = update_mixtures(mixtures, gather_statistics(mixtures, frames), floor)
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
    return keep_components(both, parts > 0)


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
