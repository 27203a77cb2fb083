"""However the work is divided or pruned, the answer stays the same."""

import math
import multiprocessing

import numpy as np
import pytest
from support.oracles import (
    arrays_of,
    assert_close,
    assert_same_statistics,
    forward_backward,
    gaussians,
    left_right,
    random_case,
    sampled,
    state_scores,
)

from trellis_hmm.core.base.threads import set_threads, thread_count
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.scorer import GaussianScorer
from trellis_hmm.core.hmm import graph
from trellis_hmm.core.hmm.aligner import (
    align,
    align_softly,
    e_step,
    log_likelihoods,
    viterbi_e_step,
)
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.tables import posteriors
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.hmm.viterbi import log_densities

KINDS = [("diag", 2), ("diag", 16), ("full", 8), ("discrete", 5)]


@pytest.fixture
def threads():
    before = thread_count()
    yield set_threads
    set_threads(before)


@pytest.fixture(scope="module")
def long_chain():
    means = np.random.default_rng(0).normal(size=(600, 8))
    hmm = Hmm(left_right(600, exits=True, stay=0.5), gaussians(means))
    return hmm, sampled(hmm, [5000, 5000])


@pytest.mark.parametrize(("kind", "dimension"), KINDS)
@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("kept_bytes", [0, 2**30])
def test_pieces_give_what_the_whole_gives(monkeypatch, kind, dimension, dense, kept_bytes):
    hmm, sequences = random_case(kind, dimension, 9, dense=dense)
    whole = e_step(hmm, sequences)
    monkeypatch.setattr("trellis_hmm.core.hmm.forward_backward.batch_frames", lambda scorer: 7)
    monkeypatch.setattr(
        "trellis_hmm.core.hmm.forward_backward.KEPT_RESPONSIBILITY_BYTES", kept_bytes
    )
    assert_same_statistics(e_step(hmm, sequences), whole, 1e-6)


def everything(hmm, sequences):
    soft = align_softly(hmm, sequences, math.inf, lambda: None)
    arrays = [log_likelihoods(hmm, sequences), *align(hmm, sequences), soft.frames.weights]
    arrays += arrays_of(e_step(hmm, sequences)) + arrays_of(viterbi_e_step(hmm, sequences))
    return [array.tobytes() for array in arrays]


@pytest.mark.parametrize(("kind", "dimension"), KINDS)
def test_the_bits_do_not_depend_on_threads_or_a_fork(threads, kind, dimension):
    hmm, sequences = random_case(kind, dimension)
    sequences = Sequences.pack([*list(sequences) * 60, np.concatenate([sequences[3]] * 150)])
    threads(1)
    expected = everything(hmm, sequences)
    for count in (2, 3):
        threads(count)
        assert everything(hmm, sequences) == expected

    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: exit(everything(hmm, sequences) != expected))
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


def test_windowing_is_exact(long_chain, monkeypatch):
    hmm, sequences = long_chain
    windowed, paths = e_step(hmm, sequences), align(hmm, sequences)
    monkeypatch.setattr(graph, "LONG_GRAPH_DEPTH", math.inf)
    assert_same_statistics(windowed, e_step(hmm, sequences), 1e-5)
    np.testing.assert_array_equal(paths.states, align(hmm, sequences).states)


def test_a_beam_scores_fewer_cells_and_a_wide_one_changes_nothing(long_chain, monkeypatch):
    hmm, sequences = long_chain
    score, cells = GaussianScorer.score, []

    def counting(self, values, rows, states, *arguments, **options):
        cells.append(len(rows) * len(states))
        return score(self, values, rows, states, *arguments, **options)

    def run(beam):
        cells.clear()
        return e_step(hmm, sequences, beam=beam), sum(cells)

    monkeypatch.setattr(GaussianScorer, "score", counting)
    (exact, windowed), (wide, _), (pruned, n_pruned) = run(math.inf), run(1e9), run(100)
    assert n_pruned < 0.6 * windowed < 0.6 * 0.7 * sequences.n_frames * hmm.n_states
    assert_same_statistics(wide, exact, 0)
    assert_same_statistics(pruned, exact, 1e-5)


@pytest.mark.parametrize("length", [5, 40_001])
def test_a_beam_that_loses_every_path_widens(length):
    # A path stays in state 1, or alternates between 0 and 2.
    chain = Transitions(np.array([0.5, 0.5, 0]), np.array([[0, 0, 1.0], [0, 1, 0], [1, 0, 0]]))
    hmm = Hmm(chain, gaussians([[0.0], [0], [10]]))
    values = np.zeros((length, 1))
    values[-1] = 10  # Only state 2 fits, and no path is in it at an even frame.
    sequences = Sequences.pack([values])
    assert_same_statistics(e_step(hmm, sequences, beam=1), e_step(hmm, sequences))


def test_soft_alignment_keeps_the_posteriors():
    hmm, sequences = random_case("diag", 2, lengths=[200])
    frames = align_softly(hmm, sequences.reweighted(np.array([3.0])), math.inf, lambda: None).frames
    table = np.zeros((200, hmm.n_states))
    table[frames.rows, frames.spread(np.arange(hmm.n_states))] = frames.weights / 3
    np.testing.assert_allclose(table, posteriors(hmm, sequences[0]), atol=1e-3)


@pytest.mark.parametrize("dense", [True, False])
def test_many_states(dense):
    hmm, sequences = random_case("diag", 3, 50, lengths=[200], dense=dense)
    alpha, beta, total = forward_backward(hmm, sequences[0])
    assert_close(posteriors(hmm, sequences[0]), np.exp(alpha + beta - total), 1e-10)
    scores = state_scores(hmm.emissions, sequences[0])
    assert_close(log_densities(hmm.emissions, sequences), scores, 1e-12)
