"""Baum-Welch and Viterbi training, against the models that made the data."""

from itertools import permutations

import numpy as np
import pytest
from scipy.special import softmax
from support.oracles import every_path, gaussians
from support.random_models import random_model
from support.training import (
    accuracy,
    objectives,
    parameters,
    ramps,
    scores,
    trained,
    true_label_total,
    warnings_of,
)

from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.model.model import Model

TRANSITIONS = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.25, 0.05, 0.7]])
MEANS = np.array([[0.0, 0], [6, 1], [1, 7]])
COVARIANCES = np.array([[[1, 0.6], [0.6, 1]], [[0.5, 0], [0, 2]], [[1.5, -0.5], [-0.5, 0.7]]])


def drawn(hmm, count, length, seed=0):
    random = np.random.default_rng(seed)
    return [draw(hmm, length, random).values for _ in range(count)]


@pytest.mark.parametrize("method", ["bw", "viterbi"])
def test_a_known_model_is_recovered(method):
    emissions = GaussianMixtures(np.arange(4), np.ones(3), MEANS, COVARIANCES)
    data = {"a": drawn(Hmm(Transitions(np.full(3, 1 / 3), TRANSITIONS), emissions), 20, 300)}
    training = trained(data, {"method": method}, topology="ergodic", covariance="full")
    hmm = training.model.classes["a"]
    order = min(
        map(list, permutations(range(3))), key=lambda o: abs(hmm.emissions.means[o] - MEANS).sum()
    )
    np.testing.assert_allclose(hmm.emissions.means[order], MEANS, atol=0.1)
    np.testing.assert_allclose(hmm.emissions.covariances[order], COVARIANCES, atol=0.2)
    np.testing.assert_allclose(hmm.transitions.matrix[order][:, order], TRANSITIONS, atol=0.03)
    assert training.report.stops[0].reason == "converged"


def test_a_known_discrete_chain_with_exits_is_recovered():
    table = np.array([[0.7, 0.2, 0.1], [0.1, 0.1, 0.8]])
    chain = Transitions(np.array([1.0, 0]), np.array([[0.9, 0.1], [0, 0.8]]), np.array([0, 0.2]))
    data = {"a": drawn(Hmm(chain, Categorical(table)), 400, 1000)}
    hmm = trained(data, {"method": "bw"}, states=2, exit=True).model.classes["a"]
    np.testing.assert_allclose(hmm.emissions.probabilities, table, atol=0.04)
    np.testing.assert_allclose(hmm.transitions.exit, chain.exit, atol=0.03)


@pytest.mark.parametrize("method", ["bw", "viterbi"])
def test_one_update_counts_all_paths_or_the_best_one(method):
    base = Hmm(Transitions(np.full(3, 1 / 3), TRANSITIONS), gaussians(MEANS / 4))
    arrays, moves, posteriors = drawn(base, 12, 6), np.zeros((3, 3)), []
    for frames in arrays:
        paths, totals = every_path(base, frames)
        shares = softmax(totals) if method == "bw" else 1.0 * (totals == totals.max())
        np.add.at(moves, (paths[:, :-1], paths[:, 1:]), shares[:, None])
        posteriors.append(np.tensordot(shares, np.eye(3)[paths], 1))
    occupancy, step = np.concatenate(posteriors), {"method": method, "iterations": 1}
    hmm = trained({"a": arrays}, step, base=Model({"a": base}, {"a": 1.0})).model.classes["a"]
    means = occupancy.T @ np.concatenate(arrays) / occupancy.sum(axis=0)[:, None]
    np.testing.assert_allclose(hmm.emissions.means, means, atol=1e-6)
    np.testing.assert_allclose(hmm.transitions.matrix, moves / moves.sum(axis=1, keepdims=True))


def test_a_plain_step_is_exact_maximum_likelihood(covariance):
    frames = np.random.default_rng(0).normal(size=(12, 3)) @ np.triu(np.ones((3, 3)))
    model = trained({"a": [frames]}, {"method": "bw"}, states=1, covariance=covariance).model
    fitted, expected = model.classes["a"].emissions, np.cov(frames.T, bias=True)
    np.testing.assert_allclose(fitted.means[0], frames.mean(axis=0))
    np.testing.assert_allclose(
        fitted.covariances[0], expected if covariance == "full" else np.diag(expected)
    )


@pytest.mark.parametrize("kind", ["diag", "full", "discrete"])
@pytest.mark.parametrize("seed", range(3))
def test_the_history_starts_at_the_likelihood_of_the_base_and_never_falls(kind, seed):
    base, truth = (random_model(kind, ["a"], seed + shift) for shift in (0, 100))
    data = {"a": drawn(truth.classes["a"], 5, 60, seed)}
    step = {"method": "bw", "iterations": 15, "tolerance": 0}
    history = objectives(trained(data, step, base=base), "a")
    assert len(history) == 15
    assert history[0] == pytest.approx(true_label_total(base, data))
    assert (np.diff(history) > -1e-8).all()


def test_restarts_keep_the_likeliest():
    data, keys = (
        ramps(labels="a"),
        {"topology": "ergodic", "states": 4, "components": 2, "candidates": 1},
    )
    totals = [
        true_label_total(trained(data, "bw", restarts=n, **keys).model, data) for n in (1, 3, 12)
    ]
    assert totals == sorted(totals) and totals[0] < totals[-1]


def test_another_seed_gives_another_start():
    models = (trained(ramps(), "bw", components=3, seed=seed).model for seed in (0, -1))
    assert not np.array_equal(*map(parameters, models))


def test_an_absolute_floor_holds(step, covariance):
    training = trained(ramps(), step, variance_floor={"absolute": 3}, covariance=covariance)
    assert all(hmm.emissions.variances.min() > 3 - 1e-9 for hmm in training.model.classes.values())
    assert "raised to the floor" in warnings_of(training)


def test_a_wide_beam_changes_nothing(step):
    exact, pruned = (trained(ramps(), step, beam=beam).model for beam in (None, 500))
    np.testing.assert_allclose(parameters(pruned), parameters(exact), atol=1e-6)


def test_a_pseudo_count_keeps_an_unseen_symbol_possible():
    data, unseen = {"a": [np.array([0, 1, 0, 1, 1, 0])]}, [np.array([0, 2])]
    assert scores(trained(data, "bw", symbols=3).model, unseen)[0, 0] == -np.inf
    assert scores(trained(data, "bw", symbols=3, pseudo_count=0.1).model, unseen)[0, 0] > -10
    with pytest.raises(InvalidInput, match="'a0' has symbol 1, but the alphabet is 0 to 0"):
        trained(data, "bw", symbols=1)


def test_a_trained_model_scores_the_same_after_export_and_import(step, covariance):
    data = ramps(gap=2)
    model = trained(data, step, covariance=covariance).model
    again = read_bundle(write_bundle(model, {}), "the bundle").model
    np.testing.assert_array_equal(scores(again, data["a"]), scores(model, data["a"]))
    assert accuracy(again, data) == 1
