"""Adds words to a recogniser. Their phones are already trained, so it takes no data."""

import math
from dataclasses import replace
from string import digits

import numpy as np

from trellis_hmm.core.answers.words import decoder_of
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.inventory import SILENCE, Inventory, Lexicon, Pronunciation
from trellis_hmm.core.speech.ngram import BEGIN, END, HIGHEST_ORDER, unigrams_of
from trellis_hmm.core.speech.spelling import folded
from trellis_hmm.core.training.vocabulary import sayable


def with_words(model: Model, given: Lexicon, warnings: list[str]) -> Model:
    """A known word gains the pronunciations. A new one is as likely as the average word."""
    speech = decoder_of(model).speech
    inventory = speech.inventory
    if not inventory.has_phones:
        raise InvalidInput(
            "this model's units are whole words, so a new word needs recordings; "
            "a model trained with a lexicon can take words without them"
        )
    given = {
        word: tuple(_in_trained_phones(phones, inventory) for phones in pronunciations)
        for word, pronunciations in given.items()
        if word.casefold() not in (BEGIN, END)
    }
    usable, left_out = sayable(given, inventory)
    if not usable:
        phones = " ".join(sorted(set(inventory.units) - {SILENCE}))
        raise InvalidInput(f"{left_out or 'there are no words'}; the model has {phones}")
    warnings += filter(None, [left_out])

    lexicon, added = dict(inventory.lexicon), set()
    for written, pronunciations in usable.items():
        added.add(word := inventory.spellings.get(folded(written), written))
        lexicon[word] = tuple(dict.fromkeys([*lexicon.get(word, ()), *pronunciations]))

    n_old, ngrams = len(inventory.lexicon), speech.ngrams.copy()
    numbers = ngrams[:, :HIGHEST_ORDER]
    numbers[numbers >= n_old] += len(lexicon) - n_old  # A sentence's start and end come last.
    heard = unigrams_of(ngrams, len(lexicon))
    unheard = [n for n, word in enumerate(lexicon) if word in added and n not in heard]
    log_probability = -math.log(len(heard) + len(unheard))
    rows = [[*[-1] * (HIGHEST_ORDER - 1), number, log_probability, 0.0] for number in unheard]
    inventory, ngrams = replace(inventory, lexicon=lexicon), np.vstack([ngrams, *rows])
    return replace(model, speech=replace(speech, inventory=inventory, ngrams=ngrams))


def _in_trained_phones(phones: Pronunciation, inventory: Inventory) -> Pronunciation:
    """CMUdict marks stress, as in AH0, which a model may have been trained without."""
    units = inventory.units
    return tuple(
        p.rstrip(digits) if p not in units and p.rstrip(digits) in units else p for p in phones
    )
