"""Tiny models with exits, a bypass, ragged mixtures and zeros, against a sum over every path."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from support.oracles import (
    assert_close,
    emission_arrays,
    every_path,
    forward_backward,
    moments,
    state_scores,
)
from support.random_models import random_hmm

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.aligner import best_paths, e_step, log_likelihood_table, viterbi_e_step
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.tables import backward, forward, posteriors
from trellis_hmm.core.hmm.transitions import Transitions

pytestmark = [
    pytest.mark.parametrize("kind", ["diag", "full", "discrete"]),
    pytest.mark.parametrize("exits", [False, True]),
]


def tiny(kind, exits, seed):
    random = np.random.default_rng(seed)
    emissions = random_hmm(kind, seed).emissions
    if kind != "discrete":
        emissions = replace(emissions, weights=np.array([0.4, 0.6, 1, 0.5, 0, 0.5]))
    rows = random.random((3, 4)) * (random.random((3, 4)) < 0.6)
    rows[:, :3] += 0.2 * np.roll(np.eye(3), 1, axis=1) + 0.1 * np.eye(3)
    rows[2, 3] += 0.3
    rows[:, 3] *= exits
    rows /= rows.sum(axis=1, keepdims=True)
    bypass = 0.2 * exits
    start = np.array([0.3, 0.7, 0]) * (1 - bypass)
    chain = Transitions(start, rows[:, :3], rows[:, 3] if exits else None, bypass)
    values = random.integers(0, 3, 6) if kind == "discrete" else random.normal(size=(6, 3))
    return Hmm(chain, emissions), values


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("best_only", [False, True])
def test_statistics(kind, exits, seed, best_only):
    hmm, values = tiny(kind, exits, seed)
    paths, scores = every_path(hmm, values)
    if best_only:
        scores[scores < scores.max()] = -np.inf
    chances = 2.5 * np.exp(scores - logsumexp(scores))
    occupancy = np.einsum("p,ptn->tn", chances, np.eye(3)[paths])
    transitions = np.zeros((3, 3))
    np.add.at(transitions, (paths[:, :-1], paths[:, 1:]), chances[:, None])

    found = (viterbi_e_step if best_only else e_step)(hmm, Sequences.pack([values], [2.5]))

    assert found.total == pytest.approx(2.5 * logsumexp(scores), rel=1e-12)
    starts, moves, ends = hmm.transitions.unpack(found.transitions)
    assert_close(starts, occupancy[0], 1e-12)
    assert_close(ends, occupancy[-1], 1e-12)
    assert_close(moves, transitions, 1e-12)
    assert not moves[hmm.transitions.matrix == 0].any()
    if kind == "discrete":
        expected = [occupancy.T @ np.eye(3)[values]]
    else:
        expected = moments(hmm.emissions, values, occupancy)
    for ours, theirs in zip(emission_arrays(found.emissions), expected, strict=True):
        assert_close(ours, theirs, 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_tables_and_best_path(kind, exits, seed):
    hmm, values = tiny(kind, exits, seed)
    paths, scores = every_path(hmm, values)
    alpha, beta, total = forward_backward(hmm, values)
    assert total == pytest.approx(logsumexp(scores))

    assert_close(forward(hmm, values), alpha, 1e-12)
    assert_close(backward(hmm, values), beta, 1e-12)
    assert_close(posteriors(hmm, values), np.exp(alpha + beta - total), 1e-12)
    [path] = best_paths(hmm, Sequences.pack([values]))
    assert path.log_probability == pytest.approx(scores.max(), rel=1e-12)
    assert scores[(paths == path.states).all(axis=1)] == pytest.approx(scores.max(), rel=1e-12)


def test_a_table_has_a_column_for_each_hmm(kind, exits):
    hmms, arrays = zip(*(tiny(kind, exits, seed) for seed in range(3)), strict=True)
    expected = [[forward_backward(hmm, values)[2] for hmm in hmms] for values in arrays[:2]]
    assert_close(log_likelihood_table(hmms, Sequences.pack(arrays[:2])), np.array(expected), 1e-12)


def test_samples_follow_the_model(kind, exits):
    hmm, _ = tiny(kind, exits, 1)
    random = np.random.default_rng(0)
    draws = [draw(hmm, 1000, random) for _ in range(800 if exits else 8)]
    counts = np.zeros((3, 4))
    for _, states in draws:
        np.add.at(counts, (states[:-1], states[1:]), 1)
        counts[states[-1], 3] += exits
    chances = counts / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(chances[:, :3], hmm.transitions.matrix, atol=0.06)
    assert not counts[:, :3][hmm.transitions.matrix == 0].any()

    # Under the right densities, two states' values are mistaken for each other equally often.
    values, states = (np.concatenate(field) for field in zip(*draws, strict=True))
    scores = state_scores(hmm.emissions, values[states == 0])
    others = state_scores(hmm.emissions, values[states == 1])
    overlap = [
        np.exp(s[:, j] - np.logaddexp(s[:, 0], s[:, 1])) for s, j in [(scores, 1), (others, 0)]
    ]
    assert overlap[0].mean() == pytest.approx(overlap[1].mean(), abs=0.03)
    assert overlap[0].mean() < 0.5
