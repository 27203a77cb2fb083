import pytest

from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.evaluate import evaluate_recipes
from trellis_hmm.core.evaluation.protocols import OwnSplit
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.training.recipes.recipe import Recipe


def examples(path, **fields):
    with path.open("rb") as file:
        uploads = [Upload(path.name, file)]
        return list(read_uploads(uploads, limits=DEFAULT_LIMITS, warn=pytest.fail, **fields))


def accuracy_on_own_split(spec, source):
    return evaluate_recipes([spec], OwnSplit(kind="split"), source).results[0].accuracy


@pytest.fixture(scope="module")
def digits(public_data):
    return InMemorySource(examples(public_data / "fsdd.zip"))


@pytest.mark.parametrize("preset", ["bw", "split", "boosting", "bml", "ebw"])
def test_a_preset_recognises_spoken_digits(digits, preset):
    assert accuracy_on_own_split(preset, digits) >= 0.98


def test_a_small_model_recognises_japanese_speakers(public_data):
    folder = public_data / "japanese-vowels"
    train = examples(folder / "JapaneseVowels_TRAIN.ts", split="train")
    test = examples(folder / "JapaneseVowels_TEST.ts", split="test")
    steps = [{"method": "bw"}, {"method": "shrink"}]
    small = Recipe.model_validate({"states": 3, "covariance": "full", "steps": steps})
    assert accuracy_on_own_split(small, InMemorySource(train + test)) >= 0.97
