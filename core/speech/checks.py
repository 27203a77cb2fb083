"""What a recogniser from outside must satisfy. The search kernel trusts every index in it."""

from collections.abc import Sequence

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.speech.inventory import SILENCE, Inventory
from trellis_hmm.core.speech.ngram import HIGHEST_ORDER
from trellis_hmm.core.speech.recogniser import Speech


def check_speech(speech: Speech, units: Sequence[Emissions]) -> None:
    if units[0].family != GaussianMixtures.family:
        raise InvalidInput("speech: a recogniser has Gaussian states")
    if len({unit.covariance_type for unit in units}) > 1:
        raise InvalidInput("speech: the classes mix diagonal and full covariances")
    _check_trees(speech.inventory, sum(unit.n_states for unit in units))
    if (first_pass := speech.speaker_independent) is not None:
        first_pass.check("speech: the speaker-independent model", UNLIMITED)
        sizes = np.concatenate([unit.sizes for unit in units])
        if first_pass.width != units[0].width or not np.array_equal(first_pass.sizes, sizes):
            raise InvalidInput("speech: the speaker-independent model must have the classes' shape")
    _check_lexicon(speech.inventory)
    _check_ngrams(speech.ngrams, len(speech.inventory.lexicon))


def _check_trees(inventory: Inventory, n_states: int) -> None:
    n_nodes = len(inventory.tree)
    for unit, roots in inventory.units.items():
        if not roots or not all(-n_nodes <= root < n_states for root in roots):
            raise InvalidInput(f"speech: unit {quote(unit)} has no states, or unknown ones")
    for index, node in enumerate(inventory.tree):
        # Answers lead to later nodes only, so every walk down a tree ends.
        if not all(0 <= to < n_states or index < ~to < n_nodes for to in (node.yes, node.no)):
            raise InvalidInput(f"speech: tree node {index} leads to no state and no later node")


def _check_lexicon(inventory: Inventory) -> None:
    spoken = set(inventory.units) - {SILENCE}
    for word, pronunciations in inventory.lexicon.items():
        if not pronunciations or not all(
            phones and spoken >= set(phones) for phones in pronunciations
        ):
            raise InvalidInput(f"speech: the word {quote(word)} is not made of the model's units")


def _check_ngrams(ngrams: Floats, n_words: int) -> None:
    if ngrams.shape[1:] != (HIGHEST_ORDER + 2,) or np.abs(ngrams[:, HIGHEST_ORDER:]).max() > 1e3:
        raise InvalidInput("speech: an n-gram is three words and two logarithms")
    words = ngrams[:, :HIGHEST_ORDER]
    is_word = np.isin(words, np.arange(n_words + 2))
    is_padded_left = (is_word[:, 1:] >= is_word[:, :-1]).all() and is_word[:, -1].all()
    if not (is_padded_left and (is_word | (words == -1)).all()):
        raise InvalidInput("speech: an n-gram names a word that the lexicon lacks")
    unigrams = words[~is_word[:, -2], -1]
    if n_words + 1 not in unigrams or unigrams.min() >= n_words:
        raise InvalidInput("speech: the language model needs unigrams for a word and for the end")
