import pytest

from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.evaluation.protocols import BySpeakers
from trellis_hmm.core.formats.models.bundle import read_bundle
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.registry.models.starter import STARTER_FILE

pytestmark = pytest.mark.slow


def corpus(path, labels=None):
    with path.open("rb") as file:
        examples = read_uploads([Upload(path.name, file)], limits=DEFAULT_LIMITS, warn=pytest.fail)
        return InMemorySource(e for e in examples if not labels or e.description.label in labels)


def test_the_emotion_preset_recognises_unheard_actors(public_data):
    protocol = BySpeakers(kind="speakers", folds=10)
    evaluation = evaluate_recipes(["emotion"], protocol, corpus(public_data / "emodb4.zip"))
    assert evaluation.results[0].uar >= 0.89


def test_the_starter_survives_a_change_of_corpus_as_its_card_says(public_data):
    model, card = read_bundle(STARTER_FILE.read_bytes(), "starter")
    source = corpus(public_data / "ravdess12.zip", model.labels)
    [result] = evaluate_model(model, source, name="starter").results
    stated = float(card["description"].split("%")[-3].split()[-1])
    assert result.uar >= 0.5 and 100 * result.uar == pytest.approx(stated, abs=1)
