"""Training from known states, on all frames or some."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from support.oracles import log, state_scores
from support.random_models import random_hmm

from trellis_hmm.core import HMM
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import best_paths, log_likelihoods

TRUTH = np.repeat([2, 0, 1, 0, 2, 1] * 3, 20)
NAMES = np.array(["walk", "run", "sit"], object)[TRUTH]
FRAMES = 4.0 * TRUTH[:, None] + np.random.default_rng(0).normal(size=(len(TRUTH), 2))


@pytest.mark.parametrize("copies", [1, 9])
def test_only_the_paths_through_the_known_states_count(copies):
    hmm, frames = random_hmm(), np.random.default_rng(0).normal(size=(5, 3))
    known = np.tile([-1, 2, -1, -1, 0], copies)
    paths = np.array([p for p in product(range(3), repeat=5) if (p[1], p[4]) == (2, 0)])
    chain, table = hmm.transitions, state_scores(hmm.emissions, frames)
    logs = log(chain.start[paths[:, 0]] * chain.matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1))
    logs += table[np.arange(5), paths].sum(axis=1)
    sequences = replace(Sequences.pack([frames] * copies), known_states=known)
    np.testing.assert_allclose(log_likelihoods(hmm, sequences), logsumexp(logs))
    assert best_paths(hmm, sequences)[-1].states.tolist() == paths[logs.argmax()].tolist()


def test_with_every_state_known_training_is_counting():
    names = np.random.default_rng(1).choice(["b", "a"], len(FRAMES), p=[0.7, 0.3])
    model, is_b = HMM().fit(FRAMES, states=names), names == "b"
    assert model.state_names_ == ["a", "b"]
    np.testing.assert_allclose(model.means_, [FRAMES[~is_b].mean(0), FRAMES[is_b].mean(0)])
    assert model.transmat_[1, 1] == pytest.approx(is_b[1:][is_b[:-1]].mean())


def test_a_few_labels_name_the_states_and_the_rest_is_learnt():
    few = np.where(np.arange(len(TRUTH)) % 45 == 0, NAMES, None)
    for model in (HMM().fit([FRAMES], states=[few]), HMM(3).fit(FRAMES, states=few)):
        assert (np.array(model.state_names_)[model.predict(FRAMES)] == NAMES).mean() > 0.99
    model = HMM(3).fit(FRAMES, states=np.where(few == "run", None, few))
    assert model.state_names_ == ["sit", "walk", "other 1"]
    np.testing.assert_allclose(model.means_[:, 0], [8, 0, 4], atol=0.3)


def test_free_frames_do_not_pull_the_states_from_their_meaning():
    times = np.arange(900)
    is_night, is_on = times // 25 % 3 == 0, times // 25 % 3 // 2  # Nights are the best cluster.
    means = np.column_stack([4 * is_on, 9 * is_night, 9 * is_night])
    frames = np.random.default_rng(0).normal(means, np.where(is_night, 0.05, 1)[:, None])
    few = np.where(times % 13 == 0, is_on, None)
    with pytest.warns(UserWarning, match="emissions come from the 70 frames whose state is known"):
        assert (HMM().fit(frames, states=few).predict(frames) == is_on).mean() > 0.95
    plain = HMM(recipe={"preset": "supervised", "fixed": []}).fit(frames, states=few)
    assert (plain.predict(frames) == is_on).mean() < 0.8


def test_free_frames_are_used_where_they_help():
    frames = np.random.default_rng(0).normal(np.outer(np.arange(3000) // 4 % 2, [0.4] * 8))
    few = np.where(np.arange(3000) % 59 == 0, np.arange(3000) // 4 % 2, None)
    model = HMM().fit(frames, states=few)
    assert model.warnings_ == []
    np.testing.assert_allclose(model.covars_, 1, atol=0.25)  # 25 frames each would not do


def test_the_states_follow_their_frames_through_a_transform():
    steps = [{"method": "cmvn"}, {"method": "bw"}]
    model = HMM(recipe={"preset": "supervised", "deltas": 1, "steps": steps})
    model.fit(FRAMES, [240, 120], states=NAMES)
    assert (np.array(model.state_names_)[model.predict(FRAMES)] == NAMES).mean() > 0.95


@pytest.mark.parametrize(
    ("options", "states", "fault"),
    [
        ({"recipe": "supervised"}, None, "no sequence has any"),
        ({"n_states": 2}, NAMES, "has 2 states, but the data names 3"),
        ({"n_states": 2, "state_names": ["run", "sit"]}, NAMES, "has the states 'walk'"),
        ({"topology": "left-right"}, NAMES, "no path through the model fits"),
        ({}, NAMES[1:], "one for each of the 360"),
    ],
)
def test_what_cannot_work_is_refused(options, states, fault):
    with pytest.raises(InvalidInput, match=fault):
        HMM(**options).fit(FRAMES, states=states)
