import numpy as np
import pytest
from support.oracles import random_case


@pytest.fixture(params=["diag", "full", "discrete"])
def emissions(request):
    return random_case(request.param, 3, 4)[0].emissions


def test_moments_are_those_of_samples(emissions):
    drawn = emissions.sample(np.full(40_000, 2), np.random.default_rng(0))
    drawn = np.eye(3)[drawn] if emissions.takes_symbols else drawn
    means, deviations = emissions.moments()
    np.testing.assert_allclose(drawn.mean(axis=0), means[2], atol=0.03 * deviations[2].max())
    np.testing.assert_allclose(drawn.std(axis=0), deviations[2], rtol=0.05)
    halfway = emissions.expected(np.array([[0.5, 0, 0.5, 0]]))
    np.testing.assert_allclose(halfway[0], means[[0, 2]].mean(axis=0))


def test_states_are_selected_in_any_order(emissions):
    order = np.array([3, 0, 2])
    np.testing.assert_allclose(
        emissions.select(order).moments().means, emissions.moments().means[order]
    )
