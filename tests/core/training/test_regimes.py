"""Ergodic models find the answer by default, and say so only when they have."""

import numpy as np
import pytest
from support.oracles import gaussians
from support.training import parameters, source_of, trained, warnings_of

from trellis_hmm.core import HMM, InvalidInput, set_threads
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.floor import Floor, FloorOptions
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.training import search
from trellis_hmm.core.training.task import LabelTask
from trellis_hmm.core.training.train import train

DICE = [[1 / 6] * 6, [0.1] * 5 + [0.5]]
CASINO = HMM.from_parameters([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], emissionprob=DICE)
ROLLS = [CASINO.sample(2000, random_state=0)[0]]


def levels(means, deviations, length=900, seed=0):
    n, random = len(means), np.random.default_rng(seed)
    chain = Transitions(np.full(n, 1 / n), 0.9 * np.eye(n) + 0.1 / n)
    states = draw(Hmm(chain, gaussians(np.zeros((n, 1)))), length, random).states
    return random.normal(np.take(means, states), np.take(deviations, states))[:, None]


def test_a_casino_is_found_out():
    hmm = HMM(2).fit(ROLLS)
    assert hmm.converged_ and hmm.score(ROLLS) > CASINO.score(ROLLS)
    np.testing.assert_allclose(hmm.emissionprob_, DICE, atol=0.08)


@pytest.mark.parametrize("seed", range(4))
def test_a_plateau_is_not_convergence(seed):
    step = {"method": "bw", "iterations": 30}
    recipe = {"states": 2, "topology": "ergodic", "candidates": 1, "steps": [step]}
    hmm = HMM(recipe=recipe, random_state=seed).fit(ROLLS)
    assert not hmm.converged_ or hmm.score(ROLLS) > CASINO.score(ROLLS)


def test_states_far_apart_stay_apart_in_order_and_take_their_names():
    watts, names = levels([2000, 0, 5], [20, 0.5, 0.5]), ["off", "standby", "on"]
    hmm = HMM(3, state_names=names).fit(watts)
    np.testing.assert_allclose(hmm.means_[:, 0], [0, 5, 2000], atol=0.2, rtol=0.01)
    np.testing.assert_allclose(np.sqrt(hmm.covars_[:, 0]), [0.5, 0.5, 20], rtol=0.2)
    assert hmm.state_names_ == names and hmm.warnings_ == []
    for state, first in enumerate([0.0, 5.0, 2000.0]):  # Whichever the training series began in.
        assert hmm.predict(np.full((2, 1), first)).tolist() == [state, state]


def test_names_must_fit_the_states():
    with pytest.raises(InvalidInput, match="state_names has 1 name, for 2 states"):
        HMM(2, state_names=["calm"]).fit(ROLLS)


def test_the_floor_can_be_set_and_its_warning_names_the_column():
    frames = np.hstack([levels([0, 50], [9, 9], 200), levels([0, 5], [0.1, 0.1], 200)])
    with pytest.warns(UserWarning, match=r"column 1 \(counting from 0\).*lower variance_floor"):
        assert HMM(2, variance_floor=4.0).fit(frames).covars_[:, 1].tolist() == [4, 4]
    source = InMemorySource([Example(Description("a"), frames, ("wind", "rain"))])
    training = trained(source, "bw", states=1, variance_floor={"absolute": 20})
    assert "in column 'rain';" in warnings_of(training)


@pytest.mark.parametrize(
    ("change", "least", "most"),
    [
        (lambda x: x, 0.05, 0.1),
        (lambda x: x * (np.arange(len(x)) % 5 > 0), 0.05, 0.1),  # Exact zeros are no cluster.
        (lambda x: np.round(x / 2) + 1000 * (np.arange(len(x)) % 2), 0.1, 0.5),
        (lambda x: x + 1e6 * (np.arange(len(x)) % 3), 0.1, 0.3),
    ],
)
def test_a_local_floor_follows_what_the_data_resolves(change, least, most):
    column = change(np.random.default_rng(0).normal(size=3000))
    floor = Floor.fit(Sequences.pack([column[:, None]]), FloorOptions(local=True))
    assert least < np.sqrt(floor.variances[0]) < 1.05 * most


def test_a_classifier_keeps_the_pooled_floor():
    data = {label: [levels([0, 2000], [1, 1], 200)] for label in "ab"}
    assert trained(data, "bw").model.emissions.variances.min() > 5000


def test_a_sampled_search_keeps_a_rare_symbol_and_ignores_the_threads(monkeypatch):
    monkeypatch.setattr(search, "_MOST_FRAMES", 2500)
    rolls = np.concatenate([*ROLLS * 3, [6]])
    found = []
    for count in (1, 3):
        set_threads(count)
        found.append(trained({"a": [rolls]}, "bw", states=2, topology="ergodic", candidates=7))
    set_threads(None)
    np.testing.assert_array_equal(*(parameters(training.model) for training in found))
    assert found[0].model.classes["a"].transitions.matrix.diagonal().min() > 0.7


def test_a_search_is_in_proportion_to_the_training(monkeypatch):
    passes, e_step = [], LabelTask.e_step
    monkeypatch.setattr(LabelTask, "e_step", lambda *given: passes.append(1) or e_step(*given))
    HMM(2, n_iter=3).fit(ROLLS)
    assert len(passes) == 3
    monkeypatch.setattr(search, "_SECONDS_FOR_A_PASS_OF_ALL", 1e-6)  # As for a large model.
    HMM(4, n_iter=10).fit(ROLLS)
    assert 7 * 8 < len(passes) < 200


def test_a_custom_topology_keeps_its_zeros():
    cycle = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    hmm = HMM(3, topology=cycle).fit(
        np.tile(np.repeat([0.0, 3, 9], 5), 8)[:, None] + levels([0], [1], 120)
    )
    assert ((hmm.transmat_ > 0) == np.array(cycle, bool)).all()


def test_a_left_right_model_of_one_series_warns():
    series = Example(Description("returns"), levels([0, 0], [1, 3], 300))
    assert "10 eras" in warnings_of(train("bw", InMemorySource([series])))
    assert "eras" not in warnings_of(train("regimes", InMemorySource([series])))
    assert "eras" not in warnings_of(train("bw", source_of({"a": [series.content]})))
