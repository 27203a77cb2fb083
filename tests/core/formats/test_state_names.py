"""The names of states travel with a model."""

from dataclasses import replace

import pytest
from support.random_models import random_model

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.formats.models.parameters import from_parameters, to_parameters


def model_with(change):
    model = random_model("diag", ["a"], 0)
    hmm = model.classes["a"]
    names = tuple(change([f"état {j}" for j in range(hmm.n_states)]))
    return replace(model, classes={"a": replace(hmm, state_names=names)})


def test_names_survive_a_bundle_and_json():
    model = model_with(list)
    bundled = read_bundle(write_bundle(model, {}), "the bundle").model
    for again in (bundled, from_parameters(to_parameters(model))):
        assert again.classes["a"].state_names == model.classes["a"].state_names


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda names: [*names, "more"], "names, for"),
        (lambda names: [names[1], *names[1:]], "has 'état 1' twice"),
        (lambda names: ["", *names[1:]], "not empty"),
        (lambda names: ["a\nb", *names[1:]], "control character"),
    ],
)
def test_bad_names_are_refused(change, fault):
    with pytest.raises(InvalidInput, match=f"class 'a': state_names.*{fault}"):
        from_parameters(to_parameters(model_with(change)))
