"""Splitting, boosting and boosted mixture learning, against textbook NumPy and known mixtures."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import gmean, norm
from support.training import assert_sound, objectives, ramps, trained, true_label_total

from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.gmm.growing import line_search
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.training.steps.splitting import split_once

WEIGHTS = np.array([0.5, 0.3, 0.2])
MEANS = np.array([[-5.0, 0.0], [0.0, 4.0], [6.0, -1.0]])


def known_mixture(seed=0, n=1500):
    random = np.random.default_rng(seed)
    return {"a": [MEANS[random.choice(3, n, p=WEIGHTS)] + random.normal(size=(n, 2))]}


def grown(data, *steps, **keys):
    return trained(data, *steps, states=1, **keys).model.classes["a"].emissions


@pytest.mark.parametrize(
    "step",
    [
        {"method": "split"},
        {"method": "bml"},
        {"method": "bml", "first_weights": "sampling"},
        {"method": "bml", "partial_em": 0},
        {"method": "bml", "iterative": True},
    ],
)
def test_a_known_mixture_is_recovered(step, covariance):
    if (
        covariance == "full"
    ):  # One tilted Gaussian covers two clusters well, so EM parts them slowly.
        step = step | {"passes" if step["method"] == "split" else "global_em": 150}
    mixture = grown(known_mixture(), step | {"components": 3}, covariance=covariance)
    order = np.argsort(mixture.means[:, 0])
    np.testing.assert_allclose(mixture.means[order], MEANS, atol=0.2)
    np.testing.assert_allclose(mixture.weights[order], WEIGHTS, atol=0.04)
    np.testing.assert_allclose(mixture.variances, 1, atol=0.25)


@pytest.mark.parametrize("method", ["split", "bml"])
@pytest.mark.parametrize(
    ("mode", "covariance"), [("roll-back", "diag"), ("roll-back", "full"), ("stop", "diag")]
)
@pytest.mark.parametrize("seed", range(3))
def test_bic_finds_the_size(method, mode, covariance, seed):
    step = {"method": method, "components": 6, "bic": 1, "bic_mode": mode}
    training = trained(known_mixture(seed), step, states=1, covariance=covariance)
    assert training.model.summary.n_gaussians == 3
    assert training.report.stops[0].reason == "bic"


@pytest.mark.parametrize("method", ["split", "bml"])
def test_bic_sizes_each_state_by_itself(method):
    second = np.random.default_rng(1).normal([25, 25], 1.5, size=(1500, 2))
    data = {"a": [np.concatenate([known_mixture()["a"][0], second])]}
    step = {"method": method, "components": 5, "bic": 1}
    model = trained(data, "bw", step, states=2, variance_floor={"relative": 1e-4}).model
    assert model.classes["a"].emissions.sizes.tolist() == [3, 1]


def moments(x, weights):
    mean = np.average(x, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=weights))


@pytest.mark.parametrize("first_weights", ["plain", "decay", "sampling"])
@pytest.mark.parametrize("gradient_passes", [0, 1])
def test_one_round_of_bml_follows_the_published_steps(first_weights, gradient_passes):
    x = np.random.default_rng(0).gamma(4, size=300)
    old = norm.pdf(x, x.mean(), x.std())
    cost = -np.log(old)
    misfits = cost > cost.mean() - 0.5 * cost.std()
    new = moments(x, {"plain": 1 / old, "decay": old**-0.05, "sampling": misfits}[first_weights])
    for _ in range(gradient_passes):
        new = moments(x, norm.pdf(x, *new) / old)
    share = 0.5
    for _ in range(2):
        claimed = share * norm.pdf(x, *new) / (share * norm.pdf(x, *new) + (1 - share) * old)
        share, new = claimed.mean(), moments(x, claimed)

    step = {"method": "bml", "components": 2, "global_em": 0}
    step |= {"first_weights": first_weights, "gradient_passes": gradient_passes}
    mixture = grown({"a": [x[:, None]]}, step, variance_floor={"relative": 0})
    np.testing.assert_allclose(mixture.weights, [1 - share, share], rtol=1e-5)
    np.testing.assert_allclose(mixture.means[:, 0], [x.mean(), new[0]], rtol=1e-5)
    np.testing.assert_allclose(mixture.variances[:, 0] ** 0.5, [x.std(), new[1]], rtol=1e-5)


def test_bml_leaves_the_transitions_alone_and_its_objective_rises(covariance):
    base = trained(ramps(n=8), "bw", covariance=covariance).model
    training = trained(ramps(n=8), {"method": "bml", "components": 5}, base=base)
    assert training.model.classes["a"].transitions is base.classes["a"].transitions
    assert training.model.classes["a"].emissions.sizes.tolist() == [5, 5, 5]
    assert (np.diff(objectives(training, "a")) > 0).all()


@pytest.mark.parametrize(("alpha", "limit"), [(0.3, None), (1.0, None), (1.0, 5)])
def test_boosting_follows_the_published_steps(alpha, limit):
    x = np.random.default_rng(0).laplace(size=300)
    first = norm.pdf(x, x.mean(), x.std())
    new = moments(x, np.minimum((first / gmean(first)) ** -alpha, limit or np.inf))
    best = minimize_scalar(
        lambda share: -np.log((1 - share) * first + share * norm.pdf(x, *new)).sum(), bounds=(0, 1)
    ).x
    step = {"method": "boosting", "rounds": 2, "round_components": 1, "alpha": alpha}
    mixture = grown({"a": [x[:, None]]}, step | {"iterations": 1, "limit": limit})
    np.testing.assert_allclose(mixture.weights, [1 - best, best], atol=1e-4)
    np.testing.assert_allclose(mixture.variances[:, 0] ** 0.5, [x.std(), new[1]], rtol=1e-5)


def test_boosting_spends_no_gaussians_on_a_few_outliers():
    frames = np.random.default_rng(0).standard_t(5, (3000, 40))
    step = {"method": "boosting", "rounds": 2, "round_components": 4, "alpha": 0.1, "iterations": 1}
    limited, published = (grown({"a": [frames]}, step | keys) for keys in ({}, {"limit": None}))
    assert published.variances.min() < 0.05 and limited.variances.min() > 0.2


def test_boosting_keeps_a_density_that_it_cannot_beat():
    data = known_mixture()
    base = trained(data, {"method": "bw"}, states=1, components=3).model
    training = trained(data, {"method": "boosting", "rounds": 2, "round_components": 1}, base=base)
    assert true_label_total(training.model, data) == pytest.approx(true_label_total(base, data))
    assert training.report.stops[0].reason == "converged"


@pytest.mark.parametrize(
    "step",
    [
        {"method": "boosting", "alpha": 1, "limit": None, "iterations": 2},
        {"method": "bml", "first_weights": "plain", "components": 4, "gradient_passes": 3},
    ],
)
def test_the_published_weights_stay_finite_in_63_dimensions(step, covariance):
    data = ramps(dimension=63, length=60, labels="a")
    assert_sound(trained(data, step, covariance=covariance).model, data)


@pytest.mark.parametrize("seed", range(5))
def test_the_line_search_beats_a_grid(seed):
    random = np.random.default_rng(seed)
    log_old, log_new = random.normal(-900, [[2], [3]], (2, 50))
    weights = random.random(50)
    frames = StateFrames(np.empty(0), np.arange(50), weights, np.array([0, 50]))

    def total(share):
        return weights @ np.log((1 - share) * np.exp(log_old + 900) + share * np.exp(log_new + 900))

    (share,) = line_search(log_old, log_new, frames)
    assert total(share) >= max(map(total, np.linspace(0, 1, 201))) - 1e-9


def test_a_split_halves_the_heaviest_gaussian_that_was_split_least():
    mixture = GaussianMixtures.single(WEIGHTS, MEANS, np.full((3, 2), 4.0))
    after, times = split_once(mixture, np.array([1, 0, 0]), np.array([True]), 0.2)
    np.testing.assert_allclose(after.weights, [0.5, 0.15, 0.15, 0.2])
    np.testing.assert_allclose(after.means[1:3], [MEANS[1] + 0.4, MEANS[1] - 0.4])
    assert times.tolist() == [1, 1, 1, 0] and (after.variances == 4).all()
