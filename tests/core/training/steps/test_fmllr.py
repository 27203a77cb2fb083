"""fMLLR against a known map and SciPy's optimiser, and the two passes that recognise with it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from support.oracles import gaussians
from support.speech import (
    FLAT,
    LEXICON,
    acoustic_model,
    examples,
    textbook_posteriors,
    trained,
    transcribed,
    triphone_model,
    utterances,
)
from support.training import ramps
from support.training import trained as trained_classifier

from trellis_hmm.core.answers.words import align, decoder_of, recognize
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.feature_maps import FmllrEstimator
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.hmm.aligner import carry_on
from trellis_hmm.core.speech.adaptation import estimate_maps
from trellis_hmm.core.speech.word_errors import count_errors

FMLLR, ONCE = {"method": "fmllr"}, FLAT | {"iterations": 1}
NEW = 7  # a speaker whom no model has heard


def voice(number):
    """(5, 5), acting on [x, 1]."""
    return np.eye(5) + np.pad(
        np.random.default_rng(number).normal(0, 0.2, (4, 5)), [(0, 1), (0, 0)]
    )


def through(matrix, frames):
    return np.asarray(frames) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def spoken_by(number, count):
    return [
        {"id": f"{number}-{index}", "speaker": str(number), "transcript": each["transcript"]}
        | {"frames": through(voice(number), each["frames"])}
        for index, each in enumerate(utterances(count, number)[0])
    ]


def joined(sequences):
    frames = np.concatenate([each["frames"] for each in sequences])
    words = " ".join(each["transcript"] for each in sequences)
    return [{"id": "long", "frames": frames, "transcript": words}]


@cache
def model_of(*steps):
    sequences = [each for number in range(4) for each in spoken_by(number, 15)]
    listed = [{"fmllr": FMLLR, "bw": FLAT | {"iterations": 2}}[step] for step in steps]
    return trained(*listed, sequences=sequences, base=triphone_model()).model


def sat_model():
    return model_of("bw", "fmllr", "bw", "fmllr", "bw")


def errors(model, sequences):
    found = recognize(model, examples(sequences))
    said = (each["transcript"].split() for each in sequences)
    return np.sum([count_errors(s, f.words) for s, f in zip(said, found, strict=True)])


def drawn(count):
    """Six unlike Gaussians, and frames from them as a speaker distorts them."""
    random = np.random.default_rng(0)
    means, variances = random.normal(20, 3, (6, 4)), random.uniform(0.2, 2, (6, 4))
    components = random.integers(6, size=count)
    frames = through(voice(1), random.normal(means[components], variances[components] ** 0.5))
    return replace(gaussians(means), covariances=variances), frames, components


def test_the_estimate_is_the_likeliest_affine_map():
    mixtures, frames, components = drawn(200)
    weights = np.random.default_rng(1).uniform(0.5, 2, 200)

    def loss(rows):
        matrix = np.vstack([rows.reshape(4, 5), np.eye(5)[-1]])
        squares = (through(matrix, frames) - mixtures.means[components]) ** 2
        fit = np.average((squares / mixtures.variances[components]).sum(axis=1), weights=weights)
        return fit / 2 - np.linalg.slogdet(matrix)[1]

    found = FmllrEstimator(mixtures, np.ones(6), 1e-9).estimate(frames, components, weights)
    best = minimize(loss, np.eye(4, 5).ravel())
    assert loss(found[:-1].ravel()) == pytest.approx(best.fun, abs=1e-5)


def test_much_data_undoes_a_known_map_and_little_data_moves_little():
    mixtures, frames, components = drawn(50_000)
    estimator = FmllrEstimator(mixtures, np.ones(6), 200)
    none, few, many = (
        estimator.estimate(frames[:n], components[:n], np.ones(n)) for n in (0, 2, 50_000)
    )
    original = through(np.linalg.inv(voice(1)), frames)
    np.testing.assert_allclose(none, np.eye(5), atol=1e-6)
    assert np.abs(through(few, frames) - frames).mean() < 0.2 * np.abs(original - frames).mean()
    assert np.abs(through(many, frames) - original).mean() < 0.05


def test_each_round_raises_the_likelihood_with_its_jacobian():
    model, sequences = acoustic_model(triphone_model()), spoken_by(2, 16)
    raw = seen = replace(transcribed(sequences), speakers=np.zeros(16, np.int64))
    matrix, totals = np.eye(5), []
    for _ in range(3):
        mapped = [each | {"frames": through(matrix, each["frames"])} for each in sequences[:2]]
        n_frames = sum(len(each["frames"]) for each in mapped)
        total = sum(textbook_posteriors(model, each)[0] for each in mapped)
        totals.append(total / n_frames + np.linalg.slogdet(matrix)[1])
        maps = estimate_maps(model, raw, model, seen, carry_on)
        matrix, seen = maps.of(0), maps.apply(raw)
    assert totals[0] + 1 < totals[1] < totals[2] + 1e-3


def test_the_adapted_gaussians_are_tight_and_the_first_pass_s_fit_the_raw_frames():
    plain, adapted = (acoustic_model(m) for m in (model_of("bw", "bw"), sat_model()))
    first_pass, speech = sat_model().speech.speaker_independent, plain.is_speech
    assert sat_model().summary.speech.speaker_adapted and not sat_model().transforms
    usual = np.median(plain.emissions.variances[speech])
    assert np.median(adapted.emissions.variances[speech]) < 0.6 * usual
    assert np.median(first_pass.variances[speech]) == pytest.approx(usual, rel=0.35)


def test_two_passes_adapt_to_one_recording_without_its_transcript():
    model, [plain] = sat_model(), joined(utterances(30, NEW)[0])
    recording = plain | {"frames": through(voice(NEW), plain["frames"])}
    both = Sequences.pack([plain["frames"], recording["frames"]])
    adapted = decoder_of(model).adapted(both, model.speech.search)
    before, after = (np.median(np.abs(np.subtract(*pair))) for pair in (both, adapted))
    assert after < 0.35 * before

    one_pass = replace(model, speech=replace(model.speech, speaker_independent=None))
    [first], [second] = (recognize(m, examples([recording])) for m in (one_pass, model))
    assert second.score > first.score + len(plain["frames"])
    assert errors(model, [recording]) < 0.05 * len(second.words)
    assert recognize(model, examples([recording | {"transcript": "ab"}])) == [second]


def test_a_speaker_s_clips_help_one_another_and_no_one_else_s():
    model, clips, others = sat_model(), spoken_by(NEW, 20), spoken_by(NEW + 1, 3)
    together = recognize(model, examples(clips))
    assert recognize(model, examples(others + clips))[3:] == together
    apart = recognize(model, examples([each | {"speaker": None} for each in clips]))
    assert apart[:1] == recognize(model, examples(clips[:1]))
    assert sum(each.score for each in together) > sum(each.score for each in apart) + 100


def test_a_bundle_keeps_both_passes_and_training_can_go_on_from_it():
    model, clips = sat_model(), spoken_by(NEW, 20)
    copy = read_bundle(write_bundle(model, {}), "copy").model
    for answer in (recognize, align):
        assert answer(copy, examples(clips[:3])) == answer(model, examples(clips[:3]))
    further = trained(ONCE, sequences=spoken_by(NEW + 1, 30), base=copy).model
    assert further.summary.speech.speaker_adapted
    assert errors(further, spoken_by(NEW + 1, 40)[30:]) <= 2


def test_a_clip_too_short_for_any_word_is_still_answered():
    [found] = recognize(sat_model(), examples([{"id": "u", "frames": np.zeros((1, 4))}]))
    assert found.words == [] and found.warnings


def test_what_cannot_be_adapted_is_refused():
    with pytest.raises(InvalidInput, match="to adapt a classifier, use mllr"):
        trained_classifier(ramps(), "bw", FMLLR)
    with pytest.raises(ValueError, match="no step but fmllr may change the features"):
        trained(FLAT, FMLLR, {"method": "mllt"}, lexicon=LEXICON)
    with pytest.raises(InvalidInput, match="no step but fmllr may change the features"):
        trained({"method": "lda"}, base=sat_model())
