"""Slow, plain ways to compute what the engine computes, and cases to compare them on."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp
from support.random_models import random_hmm

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.transitions import Transitions


def log(probabilities):
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def left_right(n_states, exits=False, stay=0.7):
    transitions = stay * np.eye(n_states) + (1 - stay) * np.eye(n_states, k=1)
    if exits:
        return Transitions(np.eye(n_states)[0], transitions, 1 - transitions.sum(axis=1).round(12))
    transitions[-1, -1] = 1
    return Transitions(np.eye(n_states)[0], transitions)


def gaussians(means, variance=1.0):
    """One diagonal Gaussian for each state."""
    means = np.array(means, float)
    n = len(means)
    return GaussianMixtures(np.arange(n + 1), np.ones(n), means, np.full(means.shape, variance))


def sampled(hmm, lengths, seed=0, dtype=None):
    random = np.random.default_rng(seed)
    arrays = [draw(hmm, length, random).values for length in lengths]
    return Sequences.pack([array.astype(dtype or array.dtype) for array in arrays])


def random_case(kind, dimension, n_states=4, lengths=(150, 1, 37, 300), dense=True, dtype=None):
    hmm = random_hmm(kind, sizes=(2,) * n_states, dimension=dimension)
    hmm = hmm if dense else replace(hmm, transitions=left_right(n_states, stay=0.95))
    return hmm, sampled(hmm, lengths, dtype=dtype)


def component_scores(mixtures, frames):
    """(T, K) log(weight × density)."""
    columns = []
    for mean, covariance in zip(mixtures.means, mixtures.covariances, strict=True):
        root = np.linalg.cholesky(covariance if mixtures.is_full else np.diag(covariance))
        whitened = np.linalg.solve(root, (frames - mean).T)
        columns.append(-(whitened**2).sum(axis=0) / 2 - np.log(root.diagonal()).sum())
    constant = mixtures.width / 2 * np.log(2 * np.pi)
    return np.column_stack(columns) + log(mixtures.weights) - constant


def state_scores(emissions, values):
    """(T, N) log-densities."""
    if isinstance(emissions, Categorical):
        return log(emissions.probabilities.T[values])
    scores = component_scores(emissions, values)
    return np.logaddexp.reduceat(scores, emissions.offsets[:-1], axis=1)


def moments(mixtures, frames, occupancy):
    """The fields of GaussianStatistics, from (T, N) state posteriors."""
    within = component_scores(mixtures, frames) - state_scores(mixtures, frames)[:, mixtures.owners]
    weights = np.exp(within) * occupancy[:, mixtures.owners]
    residuals = frames[:, None] - mixtures.means
    second = "tk,tkd,tke->kde" if mixtures.is_full else "tk,tkd,tkd->kd"
    return (
        weights.sum(axis=0),
        np.einsum("tk,tkd->kd", weights, residuals),
        np.einsum(second, weights, residuals, residuals),
    )


def every_path(hmm: Hmm, values):
    """All N^T paths, and the log-probability of each together with `values`."""
    chain, scores = hmm.transitions, state_scores(hmm.emissions, values)
    paths = np.array(list(product(range(hmm.n_states), repeat=len(values))))
    totals = log(chain.start)[paths[:, 0]] + scores[np.arange(len(values)), paths].sum(axis=1)
    totals += log(chain.matrix)[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    return paths, totals + (0 if chain.exit is None else log(chain.exit)[paths[:, -1]])


def forward_backward(hmm: Hmm, values):
    """The textbook recursions in the log domain: log α, log β and the log-likelihood."""
    chain, scores = hmm.transitions, state_scores(hmm.emissions, values)
    arcs = log(chain.matrix)
    alpha, beta = np.empty((2, *scores.shape))
    alpha[0], beta[-1] = log(chain.start) + scores[0], 0 if chain.exit is None else log(chain.exit)
    for t in range(1, len(values)):
        alpha[t] = np.logaddexp.reduce(alpha[t - 1, :, None] + arcs, axis=0) + scores[t]
        beta[-1 - t] = np.logaddexp.reduce(arcs + scores[-t] + beta[-t], axis=1)
    return alpha, beta, logsumexp(alpha[-1] + beta[-1])


def emission_arrays(statistics):
    if isinstance(statistics, np.ndarray):
        return [statistics]
    return [statistics.occupancy, statistics.first, statistics.second]


def arrays_of(statistics):
    return [
        statistics.log_likelihoods,
        statistics.transitions,
        *emission_arrays(statistics.emissions),
    ]


def assert_same_statistics(actual, expected, tolerance=1e-9):
    for ours, theirs in zip(arrays_of(actual), arrays_of(expected), strict=True):
        assert_close(ours, theirs, tolerance)


def assert_close(actual, expected, tolerance):
    """Relative to the largest finite entry. NaN equals nothing."""
    largest = np.abs(expected)[np.isfinite(expected)].max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * largest, equal_nan=False)
