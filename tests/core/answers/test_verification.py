import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.metrics import roc_curve
from support.random_models import random_model
from support.training import scores, source_of, trained, warnings_of

from trellis_hmm.core.answers.verification import verify
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation.classifiers.detection import detection
from trellis_hmm.core.evaluation.evaluate import evaluate_model
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.formats.models.parameters import from_parameters, to_parameters
from trellis_hmm.core.hmm.aligner import log_likelihoods
from trellis_hmm.core.training.train import train

ENROL = {"method": "enrol"}


def speakers(names, n=12, seed=0, spread=0.8):
    """Everyone makes the same two sounds, each with an offset of their own."""
    random, sounds = np.random.default_rng(seed), np.repeat([[-3.0], [3.0]], 10, axis=0)
    offsets = {name: np.random.default_rng(ord(name)).normal(0, spread, 6) for name in names}
    return {
        k: list(sounds + offset + random.normal(size=(n, 20, 6))) for k, offset in offsets.items()
    }


def verdicts(model, arrays, claim, **options):
    asked = [Example(Description(str(i)), x) for i, x in enumerate(arrays)]
    return verify(model, asked, claim=claim, **options)


def accepted(model, arrays, claim, **options):
    return np.mean([verdict.accepted for verdict in verdicts(model, arrays, claim, **options)])


def test_without_a_background_the_other_labels_are_the_cohort():
    model, frames = random_model(labels="abc"), np.random.default_rng(0).normal(size=(7, 3))
    [table] = scores(model, [frames])
    [found] = verdicts(model, [frames], "b")
    assert found.score == pytest.approx((table[1] - logsumexp(table[[0, 2]], b=0.5)) / 7)
    assert (found.threshold, found.false_accept, found.accepted) == (0, None, found.score >= 0)


@pytest.mark.parametrize("preset", ["speaker", "speaker-phrase"])
def test_a_background_model_verifies_and_survives_storage(preset):
    training, new = train(preset, source_of(speakers("abcd"))), speakers("abcd", 30, seed=1)
    model = read_bundle(write_bundle(training.model, {}), "m").model
    assert accepted(model, new["a"], "a") > 0.9 > 0.05 > accepted(model, new["b"] + new["c"], "a")
    [found], packed = verdicts(model, new["a"][:1], "a"), Sequences.pack(new["a"][:1])
    ratio = log_likelihoods(model.classes["a"], packed) - log_likelihoods(model.ubm, packed)
    assert found.score == pytest.approx(ratio[0] / 20) and found.false_accept <= 0.01
    assert (
        verdicts(from_parameters(to_parameters(model)), new["a"][:1], "a")[0].score == found.score
    )
    steps = {(entry.label, entry.step, entry.step_index) for entry in training.report.history}
    assert steps == {("background", "bw", 0)} | {(name, "enrol", 1) for name in "abcd"}


@pytest.mark.parametrize("preset", ["enrol", "speaker"])
def test_enrolling_leaves_the_others_exactly_as_they_were(preset):
    base, new = train("speaker", source_of(speakers("abcd"))).model, speakers("ae", 20, seed=1)
    model = train(preset, source_of(speakers("e", 8)), base=base).model
    assert model.labels == list("abcde") and model.ubm is base.ubm
    assert verdicts(model, new["a"], "a") == verdicts(base, new["a"], "a")
    assert accepted(model, new["e"], "e") > 0.9 and accepted(model, new["a"], "e") < 0.1
    assert "enrolled again" in warnings_of(train("enrol", source_of(speakers("e")), base=model))


def test_any_single_hmm_can_be_the_background():
    everyone = trained(
        {None: [x for arrays in speakers("abcd").values() for x in arrays]}, "bw"
    ).model
    model = train("enrol", source_of(speakers("xy")), base=everyone).model
    assert model.labels == ["x", "y"] and model.ubm is everyone.classes["default"]
    assert model.impostors is not None


@pytest.mark.parametrize("rate", [0.05, 0.2])
def test_the_threshold_lets_in_the_stated_share_of_new_impostors(rate):
    names = "abcdefgh"
    model = trained(speakers(names, 60, spread=0.15), "bw", states=2, calibration_folds=5).model

    def let_in(voices, **options):
        new = speakers(voices, 25, seed=1, spread=0.15)
        pairs = [(voice, claim) for voice in voices for claim in names if voice != claim]
        return np.mean([accepted(model, new[v], c, false_accept=rate, **options) for v, c in pairs])

    assert let_in(names) == pytest.approx(rate, rel=0.3)
    assert let_in("nopqrstuvwxyz", against="strangers") == pytest.approx(rate, rel=0.4)
    [found] = verdicts(model, speakers("a", 1)["a"], "a", false_accept=rate)
    assert found.false_accept <= rate < found.stranger_false_accept


def test_what_cannot_be_answered_is_refused_with_the_reason():
    data, clip = speakers("ab", 6), speakers("a", 1)["a"]
    plain, calibrated = (trained(data, "bw", calibration_folds=n).model for n in (0, 2))
    for model, claim, options, reason in [
        (plain, "z", {}, "no label 'z'"),
        (plain, "a", {"false_accept": 0.1}, "trained with calibration_folds"),
        (calibrated, "a", {"false_accept": 0.001}, "from 12 held-out false claims"),
        (calibrated, "a", {"against": "strangers"}, "three labels"),
        (trained({"a": data["a"]}, "bw").model, "a", {}, "has neither"),
    ]:
        with pytest.raises(InvalidInput, match=reason):
            verdicts(model, clip, claim, **options)
    with pytest.raises(InvalidInput, match="needs a base with a background"):
        trained(speakers("c"), ENROL, base=plain)
    with pytest.raises(InvalidInput, match="enrol needs labels"):
        trained({None: clip}, "bw", ENROL)


def test_an_impossible_sequence_is_rejected():
    model = trained(speakers("ab"), "bw", exit=True).model
    [found] = verdicts(model, [np.zeros((2, 6))], "a")
    assert (found.score, found.accepted) == (None, False) and "no path" in found.warnings[0]


def test_the_equal_error_rate_and_the_curve_match_independent_ones():
    is_true = np.arange(20_000) % 4 == 0
    values = np.round(np.random.default_rng(0).normal(2.0 * is_true), 1)
    found = detection(values, is_true, np.arange(20_000) // 4, 0)
    assert found.eer_interval[0] < norm.cdf(-1) < found.eer_interval[1] < found.eer + 0.01
    false, true, _ = roc_curve(is_true, values, drop_intermediate=False)
    points = {(round(a, 9), round(1 - b, 9)) for a, b in zip(false, true, strict=True)}
    assert {(round(a, 9), round(b, 9)) for a, b in found.det} <= points and len(found.det) > 30
    perfect = detection(1.0 * is_true, is_true, np.arange(20_000) // 4, 0)
    assert perfect.eer == 0 < perfect.eer_interval[1]


def test_an_evaluation_reports_the_errors_of_verify():
    model, new = trained(speakers("abc", spread=0.15), "bw").model, speakers("abc", 20, 1, 0.15)
    found = evaluate_model(model, source_of(new), name="m").results[0].verification
    trials = [
        (v.score, k == claim) for k in new for claim in new for v in verdicts(model, new[k], claim)
    ]
    false, true, _ = roc_curve(*np.array(trials).T[::-1], drop_intermediate=False)
    assert (found.n_true_claims, found.n_false_claims) == (60, 120)
    assert 0.05 < found.eer == pytest.approx(false[np.abs(false - 1 + true).argmin()], abs=0.02)
