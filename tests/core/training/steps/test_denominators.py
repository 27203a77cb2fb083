"""MMI on transcripts, against sums over paths that use no graph code."""

from dataclasses import replace
from itertools import groupby, pairwise, product

import numpy as np
import pytest
from scipy.special import logsumexp
from support.oracles import log, state_scores
from support.speech import (
    FLAT,
    LEXICON,
    acoustic_model,
    every_way_to_say,
    trained,
    transcribed,
    triphone_model,
    utterances,
)
from support.training import objectives, parameters

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import align, carry_on
from trellis_hmm.core.training.steps.ebw.word_objective import WordMmi

SCALE = 0.01


def forward(start, matrix, end, scores):
    alpha = log(start) + scores[0]
    for row in scores[1:]:
        alpha = logsumexp(alpha[:, None] + log(matrix), axis=0) + row
    return logsumexp(alpha + log(end))


def over_ways_to_say(model, words, scores):
    return logsumexp(
        [
            log_prior + forward(chain.start, chain.matrix, chain.exit, scores[:, states])
            for log_prior, states, line in every_way_to_say(model, words)
            for chain in [line.transitions]
        ]
    )


def without_beam(mmi):
    return replace(mmi, denominator=mmi.denominator._replace(beam=np.inf))


def test_the_state_bigram_is_counted_from_the_best_paths_and_summed_over_all():
    model, sequences = acoustic_model(triphone_model()), utterances(5, seed=5, noise=2.0)[0]
    weights, n = np.array([1, 2.5, 0.5, 1, 1]), model.n_states
    packed = transcribed(sequences).reweighted(weights)
    found = align(model, packed)
    paths = np.split(np.column_stack([found.nodes, found.states]), packed.lengths.cumsum()[:-1])
    visits = [[n, *(state for (_, state), _ in groupby(path.tolist())), n] for path in paths]
    counts = np.full((n + 1, n + 1), 1e-300)
    for states, weight in zip(visits, weights, strict=True):
        np.add.at(counts, (states[:-1], states[1:]), weight)
    bigram = np.where(counts > 1e-300, counts / counts.sum(axis=1, keepdims=True), 0)
    moves = (1 - model.self_loops[:, None]) * bigram[:n]

    expected = 0
    for each, states, weight in zip(sequences, visits, weights, strict=True):
        scores = SCALE * state_scores(model.emissions, np.array(each["frames"]))
        above = over_ways_to_say(model, each["transcript"].split(), scores)
        above += sum(log(bigram[pair]) for pair in pairwise(states))
        below = forward(
            bigram[n, :n], np.diag(model.self_loops) + moves[:, :n], moves[:, n], scores
        )
        expected += weight * (above - below)
    mmi = WordMmi.of(model, packed, SCALE, "states", carry_on)
    exact = without_beam(mmi)
    assert exact.evaluate([model], carry_on).objective == pytest.approx(expected, abs=1e-3)
    assert mmi.evaluate([model], carry_on).objective == pytest.approx(expected, rel=0.01)


def test_the_word_loop_is_the_sum_over_every_sentence_that_fits():
    model, random = acoustic_model(triphone_model()), np.random.default_rng(0)
    said = ["ab da", "ab", "bc"]  # A word needs four frames, so no more than two fit.
    sequences = [{"transcript": text, "frames": random.normal(1, 2, (11, 4))} for text in said]
    unigrams = {"ab": 0.5, "da": 0.25, "bc": 0.25}
    sentences = [words for length in (1, 2) for words in product(unigrams, repeat=length)]
    pause, silence = model.units()["<sil>"].transitions, list(model.inventory.units["<sil>"])

    expected = 0
    for each in sequences:
        scores = SCALE * state_scores(model.emissions, each["frames"])
        joint = {
            words: over_ways_to_say(model, words, scores) + sum(log(unigrams[w]) for w in words)
            for words in sentences
        }
        joint[()] = log(0.5) + forward(pause.start, pause.matrix, pause.exit, scores[:, silence])
        expected += joint[tuple(each["transcript"].split())] - logsumexp(list(joint.values()))
    mmi = WordMmi.of(model, transcribed(sequences), SCALE, "words", carry_on)
    assert mmi.evaluate([model], carry_on).objective == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "is_exact"), [("words", True), ("states", True), ("states", False)]
)
def test_the_statistics_are_the_gradient_of_mutual_information(kind, is_exact):
    model, sequences = acoustic_model(triphone_model()), utterances(4, seed=5, noise=2.0)[0]
    data = WordMmi.of(model, transcribed(sequences), SCALE, kind, carry_on)
    data = without_beam(data) if is_exact else data
    numerator, denominator = data.statistics(0, model, None, carry_on)
    mixtures = model.emissions
    direction = np.random.default_rng(0).normal(size=mixtures.means.shape)

    def objective(step):
        moved = replace(mixtures, means=mixtures.means + step * direction)
        return data.evaluate([model.with_emissions(moved)], carry_on).objective

    slope = SCALE * ((numerator.first - denominator.first) / mixtures.variances * direction).sum()
    assert objective(0) < -0.01
    assert (objective(1e-4) - objective(-1e-4)) / 2e-4 == pytest.approx(
        slope, rel=1e-4 if is_exact else 0.1
    )


def test_triphones_and_unknown_words_get_the_state_bigram():
    def after(kind, **keys):
        step = {"method": "ebw", "iterations": 1, "denominator": kind}
        return trained(step, **keys)

    sequences = utterances(8, noise=2.0)[0]
    monophones = trained(FLAT | {"iterations": 3}, sequences=sequences, lexicon=LEXICON).model
    unknown = [*sequences[1:], sequences[0] | {"transcript": "what"}]
    for base, data, kind in [
        (monophones, sequences, "words"),
        (monophones, unknown, "states"),
        (triphone_model(), sequences, "states"),
    ]:
        auto, stated = (after(each, sequences=data, base=base) for each in ("auto", kind))
        assert objectives(auto) == objectives(stated)
        assert not np.array_equal(parameters(auto.model), parameters(base))
    with pytest.raises(InvalidInput, match="needs pronunciations for 'what'"):
        after("words", sequences=unknown, base=monophones)
