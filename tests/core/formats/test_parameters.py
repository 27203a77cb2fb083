import json
from dataclasses import replace

import numpy as np
import pytest
from support.random_models import random_model

from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.classification.calibration import Calibration
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.models.parameters import Parameters, from_parameters, to_parameters


def dump(model):
    return json.loads(to_parameters(model).model_dump_json(exclude_none=True))


def load(document, **options):
    return from_parameters(Parameters.model_validate(document), **options)


def altered(kind, path, value):
    document = place = dump(random_model(kind))
    *parents, last = [int(key) if key.isdigit() else key for key in path.split("/")]
    for key in parents:
        place = place[key]
    place[last] = value
    return document


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("diag", ["weights", "means", "variances"]),
        ("full", ["weights", "means", "covariances"]),
        ("discrete", ["probabilities"]),
    ],
)
def test_parameters_have_their_keys_and_read_back_exactly(kind, keys):
    model = random_model(kind)
    document = dump(model)
    assert list(document) == ["classes"]
    assert list(document["classes"]["a"]) == ["start", "transitions", "states"]
    assert list(document["classes"]["a"]["states"][0]) == keys
    copy = load(document)
    for part in ("transitions", "emissions"):
        original, read_back = (vars(getattr(m.classes["b"], part)) for m in (model, copy))
        np.testing.assert_equal(read_back, original)


def test_optional_parts_read_back():
    model = replace(
        random_model(exits=True),
        priors={"a": 0.25, "b": 0.75},
        front_end=Mfcc(sample_rate=8000, cepstra=1, differences=0),
        calibration=Calibration(scale=2, length_power=0.5),
    )
    assert list(dump(model)) == ["classes", "priors", "front_end", "calibration"]
    assert dump(load(dump(model))) == dump(model)


def test_a_row_off_by_rounding_is_accepted():
    model = load(altered("diag", "classes/b/transitions/1", [0.5, 0.5 + 1e-9, 0]))
    assert model.classes["b"].transitions.matrix[1, 2] == 0


@pytest.mark.parametrize(
    ("kind", "path", "value", "message"),
    [
        ("diag", "transitions/1", [0.5, 0.512, 0], "class 'b': transitions row 1 sums to 1.012"),
        ("diag", "transitions/1", [1.5, -0.5, 0], "row 1 holds -0.5"),
        ("diag", "transitions/1", [1], "transitions has rows of different lengths"),
        ("diag", "start", [1, 0], "transitions must have shape (2, 2)"),
        ("diag", "start", [], "start must list"),
        ("diag", "exit", [0, 0, 0], "no path could end"),
        ("diag", "exit", [0, 0, 0.5], "row 2 with its exit sums to 1.5"),
        ("diag", "bypass", 0.5, "start with bypass sums to 1.5"),
        ("diag", "states", [], "at least one state"),
        ("diag", "states", [{"probabilities": [1]}], "has 1 states, but start has 3"),
        ("diag", "states/1", {"probabilities": [1]}, "state 1 has probabilities of length 1"),
        ("diag", "states/1/weights", [0.5], "state 1: weights sums to 0.5"),
        ("diag", "states/1/weights", [0.5, 0.5], "state 1: means has shape (1, 3)"),
        ("diag", "states/1/variances", None, "state 1 has weights, means; it needs"),
        ("diag", "states/2/variances/1/2", 0, "state 2: variances[1][2] is 0.0"),
        ("diag", "states/0/means/0/0", 1e200, "state 0: means[0][0] is 1e+200"),
        ("full", "states/0/covariances/1/0/1", 0, "covariances[1] is not symmetric"),
        ("full", "states/1/covariances/0", [[1, 1, 1]] * 3, "not positive definite"),
        ("discrete", "states/2/probabilities", [1, 1, 0], "state 2: probabilities sums to 2"),
    ],
)
def test_a_fault_in_a_class_is_located(kind, path, value, message):
    with pytest.raises(InvalidInput) as caught:
        load(altered(kind, f"classes/b/{path}", value))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("classes", {}, "at least one class"),
        ("classes/a ", dump(random_model())["classes"]["a"], "given twice"),
        (
            "classes/b",
            dump(random_model(dimension=2))["classes"]["a"],
            "'b' takes frames of dimension 2",
        ),
        ("priors", {"a": 1}, "differ in 'b'"),
        ("priors", {"a": 1, "b": 0}, "above 0"),
        ("front_end", {}, "front_end gives frames of dimension 63"),
    ],
)
def test_classes_must_fit_together(path, value, message):
    with pytest.raises(InvalidInput, match=message):
        load(altered("diag", path, value))


@pytest.mark.parametrize("limit", ["labels", "states", "components", "dimensions"])
def test_limits_hold(limit):
    with pytest.raises(TooLarge, match=limit.upper()):
        load(dump(random_model()), limits=Limits(**{limit: 1}))
