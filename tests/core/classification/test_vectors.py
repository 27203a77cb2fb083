import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from trellis_hmm.core.classification.back_end.parameters import View
from trellis_hmm.core.classification.back_end.vectors import (
    fisher_vectors,
    frame_statistics,
    seen_through,
)
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures


@pytest.mark.parametrize("dimension", [2, 9])
def test_a_fisher_vector_is_the_gradient_of_the_log_likelihood(dimension):
    random = np.random.default_rng(dimension)
    weights, frames = random.dirichlet(np.full(3, 5)), random.normal(size=(40, dimension))
    point = np.stack(
        [random.normal(0, 0.5, (3, dimension)), random.uniform(0.8, 1.4, (3, dimension))]
    )

    def log_likelihood(parameters):
        densities = norm.logpdf(frames[:, None], *parameters).sum(axis=2)
        return logsumexp(densities + np.log(weights), axis=1).sum()

    gradient = np.empty(point.shape)
    for place in np.ndindex(point.shape):
        nudge = np.zeros(point.shape)
        nudge[place] = 1e-6
        gradient[place] = (log_likelihood(point + nudge) - log_likelihood(point - nudge)) / 2e-6
    whitened = (gradient * point[1] / np.sqrt(weights[:, None] * [[[1]], [[2]]])).ravel()

    view = View(
        tuple(range(dimension)), (), GaussianMixtures.single(weights, point[0], point[1] ** 2)
    )
    [found] = fisher_vectors(view, Sequences.pack([frames]))
    np.testing.assert_allclose(found * np.abs(found), whitened / np.abs(whitened).sum(), atol=1e-6)


def test_a_view_appends_changes_and_repeats_the_edges():
    frames = np.array([[0, 1.0], [0, 3], [0, 7]])
    np.testing.assert_array_equal(
        seen_through(frames, [1], [1, -2]), [[1, 2, 0], [3, 4, -2], [7, 0, -6]]
    )


@pytest.mark.parametrize(("has_energy", "median"), [(True, 200), (False, 0)])
def test_percentiles_leave_out_pauses_when_energy_shows_them(has_energy, median):
    frames = np.array([[5.0, 0]] * 6 + [[20, 100], [20, 200], [20, 300]])
    [found] = frame_statistics(Sequences.pack([frames]), has_energy)
    assert found.reshape(9, 2)[2, 1] == median
    np.testing.assert_allclose(found.reshape(9, 2)[7:], [frames.mean(0), frames.std(0)], rtol=1e-6)
