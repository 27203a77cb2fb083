"""Filtering, surprise and forecasts, against sums over every path."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from support.oracles import every_path, gaussians, left_right
from support.random_models import random_hmm

from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.hmm.filtering import durations, filtered, forecast, stationary
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.transitions import Transitions


def by_brute_force(hmm, values):
    """The last state's probabilities, and the log-probability of beginning with `values`."""
    paths, totals = every_path(
        replace(hmm, transitions=replace(hmm.transitions, exit=None)), values
    )
    total = logsumexp(totals)
    return np.bincount(paths[:, -1], np.exp(totals - total), hmm.n_states), total


def assert_exact(hmm, values):
    found = filtered(hmm, values)
    shares, totals = zip(
        *(by_brute_force(hmm, values[: t + 1]) for t in range(len(values))), strict=True
    )
    np.testing.assert_allclose(found.probabilities, shares, atol=1e-9)
    np.testing.assert_allclose(found.surprise, -np.diff(totals, prepend=0), rtol=1e-8)


@pytest.mark.parametrize("kind", ["diag", "full", "discrete"])
@pytest.mark.parametrize("exits", [False, True])
def test_the_filter_is_the_posterior_of_each_prefix(kind, exits):
    values = draw(random_hmm(kind), 6, np.random.default_rng(0)).values
    assert_exact(random_hmm(kind, seed=1, exits=exits), values)


def test_a_state_far_behind_can_come_back():
    hmm = Hmm(left_right(2), gaussians(np.array([[0.0], [100.0]])))
    assert_exact(hmm, np.array([[0.0], [100], [0], [0], [0]]))


def test_a_wild_frame_does_not_spoil_the_next():
    hmm = Hmm(Transitions(np.full(2, 0.5), np.full((2, 2), 0.5)), gaussians(np.array([[0.0], [3]])))
    calm, wild = (filtered(hmm, np.array([[0.0], [x], [3]])) for x in (0, 1e12))
    assert wild.surprise[1] > 1e23 and wild.surprise[2] == pytest.approx(calm.surprise[2])


def test_an_impossible_symbol_is_passed_over():
    chain = Transitions(np.array([1.0, 0]), np.array([[0.8, 0.2], [0.3, 0.7]]))
    found = filtered(Hmm(chain, Categorical(np.array([[0.5, 0.5, 0]] * 2))), np.array([0, 2, 1]))
    np.testing.assert_allclose(found.surprise, [np.log(2), np.inf, np.log(2)])
    np.testing.assert_allclose(found.probabilities[1], [0.8, 0.2])


def test_a_forecast_is_a_power_of_the_matrix_and_tends_to_the_stationary_distribution():
    chain = random_hmm().transitions
    ahead = forecast(chain, np.eye(3)[1], 300)
    np.testing.assert_allclose(ahead[2], np.linalg.matrix_power(chain.matrix, 3)[1])
    np.testing.assert_allclose(ahead[-1], stationary(chain))


@pytest.mark.parametrize(
    ("matrix", "shares", "stays"),
    [
        ([[0.9, 0.1], [0.3, 0.7]], [0.75, 0.25], [10, 1 / 0.3]),
        ([[0, 1], [1, 0]], [0.5, 0.5], [1, 1]),
        ([[0.5, 0.5], [0, 1]], [0, 1], [2, np.inf]),
        ([[1, 0], [0, 1]], [1, 0], [np.inf, np.inf]),
        ([[1 - 1e-9, 1e-9], [3e-9, 1 - 3e-9]], [0.75, 0.25], [1e9, 1e9 / 3]),
    ],
)
def test_the_long_run(matrix, shares, stays):
    chain = Transitions(np.array([1.0, 0]), np.array(matrix, float))
    np.testing.assert_allclose(stationary(chain), shares, atol=1e-6)
    np.testing.assert_allclose(durations(chain), stays)
