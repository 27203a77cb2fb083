from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax
from support.audio import noise
from support.random_models import random_model
from support.voices import clip, talk, voice_model

from trellis_hmm.core.answers import inputs
from trellis_hmm.core.answers.labels import classify, score
from trellis_hmm.core.answers.paths import decode
from trellis_hmm.core.answers.results import IMPOSSIBLE
from trellis_hmm.core.answers.samples import sample
from trellis_hmm.core.classification.calibration import Calibration
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.model.model import Model


def examples(*arrays):
    return [Example(Description(f"s{i}"), np.asarray(array)) for i, array in enumerate(arrays)]


def test_probabilities_are_bayes_rule_and_calibration_only_softens_them():
    model = replace(random_model(), priors={"a": 0.9, "b": 0.1})
    asked = examples(np.random.default_rng(0).normal(size=(16, 3)))
    joint = np.array([*score(model, asked)[0].log_likelihoods.values()]) + np.log([0.9, 0.1])
    for calibration, factor in [(None, 1), (Calibration(scale=2, length_power=0.5), 0.5)]:
        [found] = classify(replace(model, calibration=calibration), asked)
        np.testing.assert_allclose([*found.probabilities.values()], softmax(factor * joint))
        assert found.label == "ab"[joint.argmax()] and found.calibrated == bool(calibration)


def test_an_impossible_sequence_is_null_everywhere():
    only_zeros = Hmm(Transitions(np.ones(1), np.ones((1, 1))), Categorical(np.array([[1.0, 0]])))
    model, asked = Model({"a": only_zeros, "b": only_zeros}, {"a": 0.5, "b": 0.5}), examples([0, 1])
    assert score(model, asked)[0].log_likelihoods == {"a": None, "b": None}
    [found], [path] = classify(model, asked), decode(model, asked)
    assert (found.label, found.warnings) == (None, [IMPOSSIBLE])
    assert (path.label, path.log_probability, path.states, path.segments) == (None, None, [], [])


def test_results_keep_their_order_across_groups(monkeypatch):
    model = random_model()
    asked = examples(*np.random.default_rng(0).normal(0, 2, (9, 7, 3)))
    together = decode(model, asked)
    monkeypatch.setattr(inputs, "_GROUP_BYTES", 1)
    assert decode(model, asked) == together
    assert [path.label for path in together] == [r.label for r in classify(model, asked)]
    for path in together:
        assert [s.state for s in path.segments for _ in range(s.start, s.end)] == path.states


@pytest.mark.parametrize(
    ("kind", "content", "reason"),
    [
        ("diag", np.zeros((3, 8)), "'s0' has frames of 8 values.*transposed"),
        ("diag", [0, 1], "holds symbols, but the model takes frames of dimension 3"),
        ("discrete", np.zeros((2, 3)), "holds frames"),
        ("discrete", [0, 3], "position 1 is 3, but the model takes symbols from 0 to 2"),
    ],
)
def test_input_of_the_wrong_shape_is_named(kind, content, reason):
    with pytest.raises(InvalidInput, match=reason):
        classify(random_model(kind), examples(content))


def test_segment_times_are_those_of_the_untrimmed_recording():
    [path] = decode(voice_model(), [clip(np.pad(talk("low", 1), 16000))])
    times = path.segments[0].start_seconds, path.segments[-1].end_seconds
    assert times == pytest.approx((1, 2), abs=0.04)


def test_noise_gets_a_warning_and_a_quiet_room_a_refusal():
    usual, hiss = classify(voice_model(), [clip(talk("low", seed=50)), clip(noise(1, 0.1))])
    assert usual.warnings == [] and "unlike the training data" in hiss.warnings[0]
    [unwary] = classify(replace(voice_model(), ood_detector=None), [clip(noise(1, 0.1))])
    assert usual.calibrated and not hiss.calibrated and hiss.label == unwary.label
    assert hiss.probabilities[hiss.label] < unwary.probabilities[hiss.label]
    with pytest.raises(InvalidInput, match="room is silence"):
        classify(voice_model(), [clip(noise(1, 1e-4), "room")])


def test_samples_follow_the_priors_and_are_bounded():
    model = replace(random_model(), priors={"a": 0.9, "b": 0.1})
    drawn = sample(model, count=300, length=2)
    assert 250 < sum(one.label == "a" for one in drawn) < 290
    assert np.shape(drawn[0].frames) == (2, 3) and drawn == sample(model, count=300, length=2)
    with pytest.raises(TooLarge, match="smaller count or length"):
        sample(model, length=2**50)
