"""Every trainer on an acoustic model: against textbook formulas, and on degenerate data."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support.speech import (
    FLAT,
    LEXICON,
    TIE,
    acoustic_model,
    examples,
    textbook_posteriors,
    trained,
    triphone_model,
    utterances,
)
from support.training import STEPS, parameters, warnings_of

from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.speech.word_errors import count_errors
from trellis_hmm.core.training.train import train

EVERY_STEP = {name: step for name, step in STEPS.items() if name != "enrol"} | {
    "tie": TIE,
    "fmllr": {"method": "fmllr"},
    "ebw on states": STEPS["ebw"] | {"denominator": "states"},
}


def changed(sequences, change):
    return [each | {"frames": change(np.array(each["frames"]))} for each in sequences]


def another_voice(count, seed):
    turn = np.eye(4) + np.random.default_rng(0).normal(0, 0.4, (4, 4))
    return changed(utterances(count, seed)[0], lambda frames: frames @ turn + 1.5)


def textbook_occupancy(model, sequences):
    """All the frames, and their states' posteriors."""
    posteriors = [textbook_posteriors(model, each)[1] for each in sequences]
    return np.concatenate([each["frames"] for each in sequences]), np.concatenate(posteriors)


def test_map_is_the_textbook_blend():
    base, sequences = acoustic_model(triphone_model()), another_voice(4, 1)
    frames, occupancy = textbook_occupancy(base, sequences)
    adapted = trained({"method": "map", "tau": 7}, sequences=sequences, base=triphone_model()).model
    expected = (occupancy.T @ frames + 7 * base.emissions.means) / (occupancy.sum(axis=0) + 7)[
        :, None
    ]
    np.testing.assert_allclose(acoustic_model(adapted).emissions.means, expected, atol=1e-6)
    np.testing.assert_array_equal(acoustic_model(adapted).self_loops, base.self_loops)


def test_mllr_is_the_likeliest_affine_map():
    base, sequences = acoustic_model(triphone_model()), another_voice(8, 1)
    frames, occupancy = textbook_occupancy(base, sequences)
    old = base.emissions

    def moved(map_):
        return old.means @ map_[:16].reshape(4, 4) + map_[16:]

    def loss(map_):
        return (occupancy[:, :, None] * (frames[:, None] - moved(map_)) ** 2 / old.variances).mean()

    best = minimize(loss, np.append(np.eye(4), np.zeros(4)), tol=1e-9)
    training = trained(
        {"method": "mllr", "iterations": 1}, sequences=sequences, base=triphone_model()
    )
    assert "too little data" not in warnings_of(training)
    np.testing.assert_allclose(
        acoustic_model(training.model).emissions.means, moved(best.x), atol=2e-3
    )


def test_boosting_s_first_round_is_the_gaussian_of_each_state_s_frames():
    base, sequences = acoustic_model(triphone_model()), utterances(12, 1, noise=1.0)[0]
    frames, occupancy = textbook_occupancy(base, sequences)
    step = {"method": "boosting", "iterations": 1, "rounds": 1, "round_components": 1}
    found = acoustic_model(
        trained(step, sequences=sequences, base=triphone_model()).model
    ).emissions
    seen = occupancy.sum(axis=0) > 5
    assert seen.sum() > 10
    expected = occupancy.T[seen] @ frames / occupancy.sum(axis=0)[seen, None]
    np.testing.assert_allclose(found.means[seen], expected, atol=2e-3)


def test_boosting_finds_two_voices_and_reports_the_textbook_likelihood():
    plain = utterances(16, 2)[0]
    sequences = plain[:8] + changed(plain[8:], lambda frames: frames + np.array([1, -1, 1, -1]))
    base = trained(FLAT, sequences=sequences, base=triphone_model()).model
    training = trained(STEPS["boosting"], sequences=sequences, base=base)
    before, after = (
        sum(textbook_posteriors(acoustic_model(model), each)[0] for each in sequences)
        for model in (base, training.model)
    )
    assert training.report.history[0].objective == pytest.approx(before)
    assert after > before + 0.3 * sum(len(each["frames"]) for each in sequences)


def test_the_preset_adapt_mends_the_errors_on_another_voice():
    def errors(model):
        tests = another_voice(30, 9)
        found = recognize(model, examples(tests))
        return np.sum(
            [
                count_errors(t["transcript"].split(), f.words)
                for t, f in zip(tests, found, strict=True)
            ]
        )

    base = triphone_model()
    adapted = train("adapt", InMemorySource(examples(another_voice(10, 1))), base=base).model
    assert errors(base) > 10 and errors(adapted) <= 3
    np.testing.assert_array_equal(adapted.speech.ngrams, base.speech.ngrams)


@pytest.fixture(params=EVERY_STEP)
def steps(request):
    return [FLAT | {"iterations": 3}, EVERY_STEP[request.param]]


def assert_sound(model, sequences):
    assert np.isfinite(parameters(model)).all()
    assert all(result.score is not None for result in align(model, examples(sequences)))


def test_a_step_changes_the_model(steps):
    sequences = utterances(12)[0]
    before, after = (
        trained(*s, sequences=sequences, lexicon=LEXICON).model for s in (steps[:1], steps)
    )
    [old], [new] = (align(model, examples(sequences[:1])) for model in (before, after))
    assert new.score != pytest.approx(old.score, rel=1e-5)


def test_weight_two_is_a_duplicate_and_the_scale_of_the_weights_changes_nothing(steps):
    first, *rest = utterances(10)[0]
    doubled, heavy, scaled = (
        trained(*steps, sequences=sequences, lexicon=LEXICON).model
        for sequences in (
            [first, *rest, first | {"id": "again"}],
            [first | {"weight": 2}, *rest],
            [first | {"weight": 200}, *(each | {"weight": 100} for each in rest)],
        )
    )
    for model in (heavy, scaled):
        np.testing.assert_array_equal(parameters(model), parameters(doubled))
        np.testing.assert_array_equal(model.speech.ngrams, doubled.speech.ngrams)
    plain = trained(*steps, sequences=[first, *rest], lexicon=LEXICON).model
    assert not np.array_equal(plain.speech.ngrams, doubled.speech.ngrams)


def test_a_constant_column_decides_nothing(steps):
    sequences = changed(utterances(10)[0], lambda frames: np.insert(frames, 1, 7.3, axis=1))
    model = trained(*steps, sequences=sequences, lexicon=LEXICON).model
    shifted = changed(sequences, lambda frames: frames + np.eye(5)[1] * 13)
    exact, off = ([r.states for r in align(model, examples(s))] for s in (sequences, shifted))
    assert off == exact


@pytest.mark.parametrize(
    "change",
    [
        np.ones_like,
        np.rint,
        lambda frames: frames[:, [0, 0, 1]] * [1e-20, 1, 1e20],
        lambda frames: np.where(np.arange(len(frames))[:, None] == 3, 1e29, frames),
    ],
    ids=["one frame", "few values", "units", "wild frames"],
)
def test_degenerate_frames_give_a_sound_model(steps, change):
    sequences = changed(utterances(6)[0], change)
    assert_sound(trained(*steps, sequences=sequences, lexicon=LEXICON).model, sequences)


def test_a_single_utterance_with_a_frame_for_each_state(steps):
    sequences = [{"id": "u", "transcript": "ab", "frames": np.arange(16.0).reshape(4, 4)}]
    assert_sound(trained(*steps, sequences=sequences, lexicon=LEXICON).model, sequences)
