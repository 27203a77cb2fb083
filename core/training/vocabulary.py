"""The words and units that a training starts from, and its language model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.language.arpa import read_arpa
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.speech.inventory import SILENCE, Inventory, Lexicon
from trellis_hmm.core.speech.ngram import BEGIN, END, as_table, estimate, unigrams_of
from trellis_hmm.core.speech.recogniser import SpeechOptions
from trellis_hmm.core.speech.training_graph import words_of

_SILENCE_STATES = 3


def transcript_of(entry: Entry) -> str:
    """A label stands in for a missing transcript, so that isolated words can be trained on too."""
    return entry.description.transcript or entry.description.label or ""


def spoken_words(entries: Sequence[Entry], inventory: Inventory) -> list[tuple[str, ...]]:
    return [
        words_of(transcript_of(e), inventory, f"sequence {e.description.id!r}") for e in entries
    ]


def first_inventory(
    options: SpeechOptions,
    entries: Sequence[Entry],
    n_states: int,
    base: Inventory | None,
    warnings: list[str],
) -> Inventory:
    """Each unit of the transcripts gets `n_states`, unless `base` already has the units."""
    if base is not None and options.lexicon is None:
        return base
    if base is not None and not base.has_phones:
        raise InvalidInput("the base model's units are whole words, so it cannot take a lexicon")
    inventory = Inventory(_lexicon(options, entries), {}, has_phones=options.lexicon is not None)
    if base is None:
        words = {word for parts in spoken_words(entries, inventory) for word in parts}
        heard = {unit for word in words for parts in inventory.lexicon[word] for unit in parts}
        sizes = {SILENCE: min(_SILENCE_STATES, n_states)} if options.silence else {}
        units, first = {}, 0
        for unit, size in (sizes | dict.fromkeys(sorted(heard), n_states)).items():
            units[unit], first = tuple(range(first, first + size)), first + size
        base = replace(inventory, units=units)
    trained = set(base.units)
    sayable = {
        word: tuple(parts for parts in pronunciations if trained >= set(parts))
        for word, pronunciations in inventory.lexicon.items()
    }
    if lost := [word for word, parts in sayable.items() if not parts]:
        warnings.append(
            f"left out {counted(len(lost), 'word')} of the lexicon with phones that were not "
            f"trained: {named(lost)}"
        )
    return replace(base, lexicon={word: parts for word, parts in sayable.items() if parts})


def language_model(
    options: SpeechOptions,
    lexicon: Lexicon,
    words: Sequence[Sequence[str]],
    warnings: list[str],
    weights: Iterable[float] | None = None,
) -> Floats:
    if options.language_model is None:
        return as_table(estimate(words, lexicon, options.order, weights), lexicon)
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
    """Words are spelt as the transcripts spell them."""
    spellings: dict[str, str] = {}
    for entry in entries:
        for word in transcript_of(entry).split():
            if word.casefold() in (SILENCE, BEGIN, END):
                raise InvalidInput(
                    f"sequence {entry.description.id!r} has the mark {word!r} in its transcript; "
                    "list the words alone, since pauses and ends are found without marks"
                )
            spellings.setdefault(word.casefold(), word)
    if options.lexicon is None:
        return {word: ((word,),) for word in sorted(spellings.values())}
    is_lower = all(word == word.lower() for word in spellings.values())
    return {
        spellings.get(word.casefold(), word.lower() if is_lower else word): pronunciations
        for word, pronunciations in read_lexicon(options.lexicon).items()
        if word.casefold() not in (BEGIN, END)
    }
