"""Numbers that break scaled recursions and single precision."""

from dataclasses import replace

import numpy as np
import pytest
from support.oracles import (
    arrays_of,
    assert_close,
    assert_same_statistics,
    forward_backward,
    gaussians,
    left_right,
    moments,
    random_case,
    sampled,
)

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.hmm.aligner import best_paths, e_step, log_likelihoods, viterbi_e_step
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.tables import posteriors
from trellis_hmm.core.hmm.transitions import Transitions


def assert_exact(hmm, values, tolerance=1e-7):
    alpha, beta, total = forward_backward(hmm, values)
    occupancy = np.exp(alpha + beta - total)
    found = e_step(hmm, Sequences.pack([values]))
    assert found.total == pytest.approx(total, rel=tolerance)
    assert_close(posteriors(hmm, values), occupancy, tolerance)
    assert_close(
        hmm.transitions.unpack(found.transitions)[1].sum(axis=1),
        occupancy[:-1].sum(axis=0),
        tolerance,
    )
    _, _, second = moments(hmm.emissions, values, occupancy)
    np.testing.assert_allclose(found.emissions.second, second, rtol=100 * tolerance, atol=1e-30)


def with_island(n_states, bridge):
    """Every state but the last leads to every other, and to the last with odds of `bridge`."""
    transitions = np.full((n_states, n_states), 1 / (n_states - 1))
    transitions[:, -1] = bridge
    return Transitions(np.eye(n_states)[0], transitions)


@pytest.mark.parametrize("nats", [700, 1e6])
@pytest.mark.parametrize("chain", [left_right(12), with_island(12, 0), with_island(3, 0)])
def test_the_only_reachable_states_lie_far_below_the_best(chain, nats):
    means = np.zeros((chain.n_states, 1))
    means[-1] = np.sqrt(2 * nats)
    assert_exact(Hmm(chain, gaussians(means)), np.full((6, 1), means[-1]))


@pytest.mark.parametrize("n_states", [3, 12])
@pytest.mark.parametrize("bridge", [1e-320, 1e-200, 1e-130])
def test_a_vanishing_transition_is_still_a_path(n_states, bridge):
    means = np.zeros((n_states, 1))
    means[-1] = 60
    hmm, values = Hmm(with_island(n_states, bridge), gaussians(means)), np.array([[1.0], [61], [1]])
    assert_exact(hmm, values)
    assert best_paths(hmm, Sequences.pack([values]))[0].states[1] == n_states - 1


@pytest.mark.parametrize("dimension", [2, 63])
@pytest.mark.parametrize(
    ("offset", "spacing", "variance"), [(0, 1e4, 1e-6), (1e9, 1, 1), (0, 1e-60, 1e-120), (0, 5, 1)]
)
def test_tight_far_and_tiny_gaussians(dimension, offset, spacing, variance):
    means = offset + spacing * np.random.default_rng(0).normal(size=(3, dimension))
    hmm = Hmm(left_right(3, stay=0.98), gaussians(means, variance))
    assert_exact(hmm, sampled(hmm, [400], seed=3)[0], 1e-5)


@pytest.mark.parametrize("spacing", [10, 30, 100, 1000])
def test_one_tight_dimension_among_many_keeps_its_variance(spacing):
    means = np.zeros((2, 63))
    means[1, 0] = 2 * spacing
    hmm = Hmm(Transitions(np.ones(2) / 2, np.ones((2, 2)) / 2), gaussians(means))
    assert_exact(hmm, sampled(hmm, [400])[0], 5e-6)


@pytest.mark.parametrize("kind", ["diag", "full"])
@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("wild", [1e6, 1e12, 1e30])
def test_a_wild_frame_leaves_everything_finite(kind, dense, wild):
    hmm, sequences = random_case(kind, 16, 8, dense=dense)
    values = sequences[0].astype(np.float32)
    values[70, 3] = wild
    found = e_step(hmm, Sequences.pack([values, sequences[2]]))
    expected = [forward_backward(hmm, part)[2] for part in (values, sequences[2])]
    np.testing.assert_allclose(found.log_likelihoods, expected, rtol=1e-5)
    assert all(np.isfinite(array).all() for array in arrays_of(found))
    assert found.emissions.occupancy.sum() == pytest.approx(len(values) + len(sequences[2]))


@pytest.mark.parametrize("gather", [e_step, viterbi_e_step])
def test_impossible_sequences_add_nothing(gather):
    hmm = Hmm(left_right(3, exits=True), Categorical(np.array([[0.5, 0.5, 0]] * 3)))
    fine, too_short, unseen = np.array([0, 1, 1, 0]), np.array([0, 1]), np.array([0, 2, 1, 0])
    long_unseen = np.append(np.zeros(40_000, int), unseen)
    sequences = Sequences.pack([too_short, fine, unseen, long_unseen])
    found, alone = gather(hmm, sequences), gather(hmm, Sequences.pack([fine]))

    assert np.isneginf(found.log_likelihoods).tolist() == [True, False, True, True]
    assert np.isneginf(log_likelihoods(hmm, sequences, beam=5)).sum() == 3
    assert found.total == alone.total
    assert_same_statistics(replace(found, log_likelihoods=found.log_likelihoods[1:2]), alone)
    assert [len(path.states) for path in best_paths(hmm, sequences)] == [0, 4, 0, 0]
    assert not posteriors(hmm, unseen).any()


@pytest.mark.parametrize(("kind", "dimension"), [("diag", 2), ("diag", 16), ("discrete", 4)])
@pytest.mark.parametrize("unit", [1, 1e-60, 1e60])
def test_a_weight_counts_like_copies(kind, dimension, unit):
    hmm, sequences = random_case(kind, dimension)
    weighted = e_step(hmm, sequences.reweighted(unit * np.array([2.0, 1, 0, 3])))
    copied = e_step(hmm, sequences.select(np.array([0, 0, 1, 3, 3, 3])))
    assert weighted.total / unit == pytest.approx(copied.total)
    for ours, theirs in zip(arrays_of(weighted)[1:], arrays_of(copied)[1:], strict=True):
        assert_close(ours / unit, theirs, 1e-5)
