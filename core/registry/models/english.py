"""The English aligner's pronunciations, which come from the package of the extra `english`."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.inventory import Lexicon
from trellis_hmm.core.speech.ngram import HIGHEST_ORDER
from trellis_hmm.core.training.new_words import with_words

_PLACEHOLDER = (("AH",),)


def dictionary_file() -> Path | None:
    """CMUdict without stress marks. The package is only found, never imported."""
    spec = find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        return None
    path = Path(spec.origin).parent / "model" / "en-us" / "cmudict-en-us.dict"
    return path if path.is_file() else None


def without_pronunciations(model: Model) -> Model:
    """As it is shipped: the words stay, because the language model counts through them."""
    assert model.speech is not None
    return _pronounced(model, dict.fromkeys(model.speech.inventory.lexicon, _PLACEHOLDER))


def with_dictionary(model: Model, path: Path) -> Model:
    dictionary = read_lexicon(path.read_text("utf-8"), path.name)
    return with_words(_pronounced(model, dictionary), dictionary, [])


def _pronounced(model: Model, dictionary: Lexicon) -> Model:
    """A word that the dictionary lacks is dropped, with its n-grams."""
    assert model.speech is not None
    inventory, ngrams = model.speech.inventory, model.speech.ngrams
    lexicon = {word: dictionary[word] for word in inventory.lexicon if word in dictionary}
    # After the words come a sentence's start and end, and the padding at index -1.
    is_kept = np.array([*(word in lexicon for word in inventory.lexicon), True, True, True])
    numbers, words = np.append(is_kept[:-1].cumsum() - 1, -1), ngrams[:, :HIGHEST_ORDER].astype(int)
    ngrams = np.hstack([numbers[words], ngrams[:, HIGHEST_ORDER:]])[is_kept[words].all(axis=1)]
    speech = replace(model.speech, inventory=replace(inventory, lexicon=lexicon), ngrams=ngrams)
    return replace(model, speech=speech)
