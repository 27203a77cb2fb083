"""The words and units that a training starts from, and its language model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.wording import counted, listed, named, quote
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.language.arpa import read_arpa
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.speech.inventory import SILENCE, Inventory, Lexicon
from trellis_hmm.core.speech.ngram import BEGIN, END, as_table, estimate, unigrams_of
from trellis_hmm.core.speech.recogniser import SpeechOptions
from trellis_hmm.core.speech.spelling import plain_words, with_counts, words_of

_SILENCE_STATES = 3
_MOST_PHONES = 100

_read_lexicon = lru_cache(maxsize=1)(read_lexicon)  # Every check and every fold asks for it.


def transcript_of(entry: Entry) -> str:
    """A label stands in for a missing transcript, so that isolated words can be trained on too."""
    text = entry.description.transcript or entry.description.label or ""
    return text if plain_words(text) else ""


def spoken_words(entries: Sequence[Entry], inventory: Inventory) -> list[tuple[str, ...]]:
    """In the lexicon's spelling, where it has them."""
    return [
        tuple(word.entry for word in words_of(transcript_of(entry), inventory.spellings))
        for entry in entries
    ]


def first_inventory(
    options: SpeechOptions,
    entries: Sequence[Entry],
    n_states: int,
    base: Inventory | None,
    warnings: list[str],
) -> Inventory:
    """Each unit of the transcripts gets `n_states`, unless `base` already has the units."""
    if base is not None and not base.has_phones and options.lexicon is not None:
        raise InvalidInput("the base model's units are whole words, so it cannot take a lexicon")
    given = base
    if given is None or options.lexicon is not None:
        given = Inventory(_lexicon(options, entries), {}, has_phones=options.lexicon is not None)
    originals = [entry for entry in entries if entry.copy == 0]
    words = [word for sentence in spoken_words(originals, given) for word in sentence]
    if base is None:
        spoken = (given.lexicon.get(word, ()) for word in set(words))
        heard = {unit for pronunciations in spoken for parts in pronunciations for unit in parts}
        sizes = {SILENCE: min(_SILENCE_STATES, n_states)} if options.silence else {}
        units, first = {}, 0
        for unit, size in (sizes | dict.fromkeys(sorted(heard), n_states)).items():
            units[unit], first = tuple(range(first, first + size)), first + size
        base = replace(given, units=units)
    lexicon, left_out = sayable(given.lexicon, base)
    _account_for_unknown(words, given, lexicon, left_out, warnings)
    return replace(base, lexicon=lexicon)


def sayable(lexicon: Lexicon, inventory: Inventory) -> tuple[Lexicon, str | None]:
    """The pronunciations that the inventory has all the units of, and what became of the rest."""
    trained = set(inventory.units)
    kept = {
        word: known
        for word, pronunciations in lexicon.items()
        if (known := tuple(filter(trained.issuperset, pronunciations)))
    }
    if not (lost := [word for word in lexicon if word not in kept]):
        return kept, None
    phones = {phone for word in lost for parts in lexicon[word] for phone in parts} - trained
    return kept, (
        f"left out {counted(len(lost), 'word')} of the lexicon with phones that were not trained "
        f"({listed(map(quote, sorted(phones)), _MOST_PHONES)}): {named(lost)}"
    )


def _account_for_unknown(
    words: Sequence[str],
    given: Inventory,
    lexicon: Lexicon,
    left_out: str | None,
    warnings: list[str],
) -> None:
    """A few unknown words get the filler. If most are unknown, the lexicon is the wrong one."""
    unknown = [word for word in words if word not in lexicon]
    lacking = [word for word in unknown if word not in given.lexicon]
    owner = "the lexicon" if given.has_phones else "the model"
    if 2 * len(unknown) > len(words):
        share = f"{len(unknown):,} of the transcripts' {len(words):,} words cannot be pronounced"
        lacks = f"{owner} lacks {named(dict.fromkeys(lacking))}"
        raise InvalidInput(f"{share}: {lacks if 2 * len(lacking) > len(unknown) else left_out}")
    if left_out:
        warnings.append(left_out)
    if lacking:
        warnings.append(f"a filler stands in for words that {owner} lacks: {with_counts(lacking)}")
    if untrained := [word for word in unknown if word in given.lexicon]:
        warnings.append(
            f"a filler stands in for words with untrained phones: {with_counts(untrained)}"
        )


def language_model(
    options: SpeechOptions,
    lexicon: Lexicon,
    words: Sequence[Sequence[str]],
    warnings: list[str],
    weights: Iterable[float] | None = None,
) -> Floats:
    if options.language_model is None:
        vocabulary = dict.fromkeys(chain(lexicon, *words))
        return as_table(estimate(words, vocabulary, options.order, weights), lexicon)
    grams = read_arpa(options.language_model)
    table = as_table(grams, lexicon)
    if not (covered := unigrams_of(table, len(lexicon))):
        raise InvalidInput(f"the language model has none of the words, such as {named(lexicon)}")
    if unheard := [word for index, word in enumerate(lexicon) if index not in covered]:
        warnings.append(f"not in the language model, so never recognised: {named(unheard)}")
    known = {word.casefold() for word in [*lexicon, BEGIN, END, "<unk>"]}
    if unsaid := [word for word, *rest in grams if not rest and word.casefold() not in known]:
        warnings.append(f"in the language model, but without a pronunciation: {named(unsaid)}")
    return table


def _lexicon(options: SpeechOptions, entries: Sequence[Entry]) -> Lexicon:
    """Words are spelt as the transcripts spell them, in lower case if they ever do."""
    spellings: dict[str, str] = {}
    for entry in entries:
        for word in plain_words(transcript_of(entry)):
            if word.islower() or word.casefold() not in spellings:
                spellings[word.casefold()] = word
    if options.lexicon is None:
        return {word: ((word,),) for word in sorted(spellings.values())}
    is_lower = all(word == word.lower() for word in spellings.values())
    return {
        spellings.get(word.casefold(), word.lower() if is_lower else word): pronunciations
        for word, pronunciations in _read_lexicon(options.lexicon).items()
        if word.casefold() not in (BEGIN, END)
    }
