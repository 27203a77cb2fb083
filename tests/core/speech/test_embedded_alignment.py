"""The aligner on transcripts' graphs, against textbook recursions and with every shortcut off."""

import math
import tracemalloc

import numpy as np
import pytest
from support.oracles import assert_close, assert_same_statistics, emission_arrays, moments
from support.speech import (
    acoustic_model,
    textbook_posteriors,
    transcribed,
    triphone_model,
    utterances,
)

from trellis_hmm.core.hmm import forward_backward, graph, viterbi
from trellis_hmm.core.hmm.aligner import align, e_step, viterbi_e_step


@pytest.fixture
def model():
    return acoustic_model(triphone_model())


@pytest.fixture(scope="module")
def long_utterance():
    parts = utterances(60, seed=3, noise=1.0)[0]
    frames = [frame for part in parts for frame in part["frames"]]
    return transcribed([{"frames": frames, "transcript": " ".join(p["transcript"] for p in parts)}])


@pytest.mark.parametrize("seed", range(3))
def test_the_e_step_sums_over_every_pronunciation_and_pause(model, seed):
    sequences = utterances(3, seed, noise=2.0)[0]
    weights = np.array([1.0, 2.5, 0.5])
    found = e_step(model, transcribed(sequences).reweighted(weights))

    totals, posteriors, entries = zip(
        *(textbook_posteriors(model, s) for s in sequences), strict=True
    )
    np.testing.assert_allclose(found.log_likelihoods, totals, rtol=1e-10)
    occupancy = np.concatenate([w * p for w, p in zip(weights, posteriors, strict=True)])
    frames = np.concatenate([s["frames"] for s in sequences])
    sums = emission_arrays(found.emissions)
    for ours, theirs in zip(sums, moments(model.emissions, frames, occupancy), strict=True):
        assert_close(ours, theirs, 1e-6)
    stays, leaves = found.transitions[1:].reshape(-1, 2).T
    assert_close(leaves, weights @ entries, 1e-9)
    assert_close(stays + leaves, occupancy.sum(axis=0), 1e-9)


def test_viterbi_counts_are_those_of_the_path(model):
    sequences = transcribed(utterances(5, noise=2.0)[0])
    path = align(model, sequences)
    counts = viterbi_e_step(model, sequences).transitions
    is_last = np.isin(np.arange(sequences.n_frames), sequences.lengths.cumsum() - 1)
    leaves = is_last | (np.diff(path.nodes, append=-1) != 0)
    expected = np.bincount(2 * path.states + leaves, minlength=2 * model.n_states)
    np.testing.assert_array_equal(counts[1:], expected)


def test_windowing_is_exact(model, long_utterance, monkeypatch):
    assert model.graph(long_utterance.transcripts[0]).is_long
    windowed, path = e_step(model, long_utterance), align(model, long_utterance)
    monkeypatch.setattr(graph, "LONG_GRAPH_DEPTH", math.inf)
    assert_same_statistics(windowed, e_step(model, long_utterance), 1e-9)
    for ours, theirs in zip(path, align(model, long_utterance), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("run", [e_step, viterbi_e_step])
def test_windows_and_a_beam_each_save_cells_and_change_nothing(
    model, long_utterance, run, monkeypatch
):
    window, widths = graph.Graph.window, []

    def measured(*arguments):
        widths.append(len(nodes := window(*arguments)))
        return nodes

    def mean_width(beam):
        widths.clear()
        return run(model, long_utterance, beam=beam), np.mean(widths)

    monkeypatch.setattr(graph.Graph, "window", measured)
    (exact, windowed), (pruned, narrow) = mean_width(math.inf), mean_width(150)
    assert narrow < 0.5 * windowed < 0.5 * 0.85 * model.graph(long_utterance.transcripts[0]).n_nodes
    assert_same_statistics(pruned, exact, 1e-6)


@pytest.mark.parametrize("beam", [math.inf, 150])
@pytest.mark.parametrize(("run", "module"), [(e_step, forward_backward), (viterbi_e_step, viterbi)])
def test_dropped_windows_are_computed_again_alike_in_less_memory(
    model, long_utterance, run, module, beam, monkeypatch
):
    def measured():
        tracemalloc.start()
        found, peak = run(model, long_utterance, beam=beam), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found, peak

    run(model, long_utterance, beam=beam)
    kept, large = measured()
    monkeypatch.setattr(module, "KEPT_WINDOW_BYTES", 0)
    replayed, small = measured()
    assert_same_statistics(kept, replayed, 1e-12)
    assert small < 0.75 * large


@pytest.mark.parametrize("beam", [1, 20])
def test_a_narrow_beam_still_finds_a_path(model, long_utterance, beam):
    exact = align(model, long_utterance).log_probabilities[0]
    assert -np.inf < align(model, long_utterance, beam=beam).log_probabilities[0] <= exact
    assert np.isfinite(e_step(model, long_utterance, beam=beam).total)
