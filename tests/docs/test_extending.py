"""The trainer and the emission family that the architecture page writes out really train."""

import numpy as np
import pytest
from scipy import stats
from support import docs
from support.speech import acoustic_model, examples, triphone_model, utterances
from support.training import objectives, scores, source_of, trained

from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.emissions.families import FAMILIES
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train


@pytest.fixture(scope="module")
def page():
    names = {"__name__": __name__}
    for language, text in docs.blocks(docs.ROOT / "docs" / "architecture.md"):
        if language == "python":
            exec(text, names)
    return names


def test_the_trainer_retimes_a_classifier_and_a_recogniser(page):
    recipe = Recipe().model_copy(update={"steps": [page["Retiming"]()]})
    quick, slow = ({"a": [np.repeat([0, 1], n)]} for n in (2, 10))
    base = trained(quick, "bw", states=2).model
    old, new = (m.classes["a"] for m in (base, train(recipe, source_of(slow), base=base).model))
    assert new.transitions.matrix[0, 0] == pytest.approx(0.9, abs=0.01)
    np.testing.assert_array_equal(new.emissions.probabilities, old.emissions.probabilities)

    drawled = [each | {"frames": np.repeat(each["frames"], 3, axis=0)} for each in utterances(5)[0]]
    training = train(recipe, InMemorySource(examples(drawled)), base=triphone_model())
    old, new = acoustic_model(triphone_model()), acoustic_model(training.model)
    assert new.self_loops.mean() > old.self_loops.mean() + 0.1
    assert np.diff(objectives(training)).min() > 0


def test_the_family_trains_scores_and_travels_in_a_bundle(page, monkeypatch):
    monkeypatch.setitem(FAMILIES, "exponential", page["Exponential"])
    waits = np.random.default_rng(0).exponential(np.repeat([1, 50] * 4, 250))[:, None]
    keys = {"emissions": "exponential", "topology": "ergodic", "candidates": 2}
    model = trained({"a": [waits]}, {"method": "bw"}, states=2, **keys).model
    copy = read_bundle(write_bundle(model, {}), "copy").model
    np.testing.assert_allclose(copy.classes["a"].emissions.rates, [[1], [0.02]], rtol=0.1)

    single = trained({"a": [waits]}, "bw", states=1, **keys).model
    expected = stats.expon.logpdf(waits, scale=waits.mean()).sum()
    assert scores(single, [waits]).item() == pytest.approx(expected)
