from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax
from support.training import parameters, scores, trained, warnings_of

from trellis_hmm.core.answers.probabilities import log_probabilities
from trellis_hmm.core.classification.calibration import fit_calibration
from trellis_hmm.core.data.sequences import Sequences


def drifting(n, seed):
    """The frames of a sequence share an offset, so they are far from independent witnesses."""
    random = np.random.default_rng(seed)
    return {
        label: list(random.normal(mean, 1, (n, 1, 2)) + random.normal(size=(n, 40, 2)))
        for mean, label in enumerate("ab")
    }


def test_confidence_matches_accuracy_on_new_data():
    model = trained(drifting(150, 0), "bw", states=1, calibration_folds=3).model
    new = drifting(1000, 1)
    table, truth = scores(model, new["a"] + new["b"]), np.repeat([0, 1], 1000)
    is_right = table.argmax(axis=1) == truth
    observations = Sequences.pack(new["a"] + new["b"])
    raw, calibrated = (
        np.exp(log_probabilities(one, observations)).max(axis=1)
        for one in (replace(model, calibration=None), model)
    )
    assert raw.mean() > is_right.mean() + 0.15
    for third in np.array_split(np.argsort(calibrated), 3):
        assert calibrated[third].mean() == pytest.approx(is_right[third].mean(), abs=0.06)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_a_known_scale_and_power_are_recovered(power):
    random = np.random.default_rng(0)
    logits, lengths = random.normal(0, 2, (3000, 3)), random.choice([10, 100, 1000], 3000)
    truth = (softmax(logits, axis=1).cumsum(axis=1) < random.random((3000, 1))).sum(axis=1)
    found = fit_calibration(logits * lengths[:, None] ** power / 0.2, truth, lengths, np.ones(3000))
    assert (found.length_power, found.scale) == pytest.approx((power, 0.2), rel=0.1)


def test_the_model_itself_still_uses_all_the_data():
    plain, calibrated = (trained(drifting(9, 0), "bw", calibration_folds=n).model for n in (0, 3))
    assert plain.calibration is None and calibrated.calibration is not None
    np.testing.assert_array_equal(parameters(plain), parameters(calibrated))


def test_one_sequence_a_label_cannot_be_calibrated():
    training = trained(drifting(1, 0), "bw", calibration_folds=3)
    assert training.model.calibration is None
    assert "not calibrated" in warnings_of(training)
