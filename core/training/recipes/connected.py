"""Refuses a recogniser's training that makes no sense, before any data is loaded."""

from collections.abc import Sequence

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.recogniser import SpeechOptions
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.steps.tying import Tying
from trellis_hmm.core.training.vocabulary import (
    first_inventory,
    language_model,
    spoken_words,
    transcript_of,
)

_STEPS = ("bw", "viterbi", "split", "bml", "shrink", "ebw", "tie")
_FIXED = ("topology", "skips", "components", "restarts", "calibration_folds")
_PHONE_STATES = 3


def is_connected(recipe: Recipe, base: Model | None) -> bool:
    has_tying = any(isinstance(step, Tying) for step in recipe.steps)
    return has_tying or recipe.speech is not None or (base is not None and base.speech is not None)


def unit_states(recipe: Recipe, keys: set[str]) -> int:
    has_phones = recipe.speech is not None and recipe.speech.lexicon is not None
    return _PHONE_STATES if has_phones and "states" not in keys else recipe.states


def check_connected(
    recipe: Recipe,
    keys: set[str],
    kind: Kind,
    entries: Sequence[Entry],
    base: Model | None,
    limits: Limits,
) -> None:
    if kind == "symbols":
        raise InvalidInput("connected speech needs audio or frames, but the data set holds symbols")
    if base is not None and base.speech is None:
        raise InvalidInput(
            "the base model labels whole sequences, so it cannot become a recogniser"
        )
    if base is not None and kind == "audio" and base.front_end is None:
        raise InvalidInput("the base model takes frames, but the data set holds audio")
    for key in _FIXED:
        if key in keys and getattr(recipe, key) != getattr(Recipe(), key):
            raise InvalidInput(
                f"recipe: {key} does not apply to connected speech, whose units are left-right "
                "and start flat with one Gaussian; split and bml grow them"
            )
    if not (spoken := [e for e in entries if transcript_of(e) and e.description.weight]):
        raise InvalidInput("connected speech is trained on transcripts, and no sequence has one")
    options, known = recipe.speech or SpeechOptions(), base.speech if base else None
    size = unit_states(recipe, keys)
    inventory = first_inventory(options, spoken, size, known.inventory if known else None, [])
    limits.check("states", sum(map(len, inventory.units.values())), "all the units together")
    words = spoken_words(spoken, inventory)
    if options.language_model is not None:
        language_model(options, inventory.lexicon, words, [])

    size = 1
    for index, step in enumerate(recipe.steps):
        place = f"recipe step {index} ({step.method})"
        if step.method not in _STEPS:
            raise InvalidInput(f"{place} cannot train connected speech; use {', '.join(_STEPS)}")
        if isinstance(step, Tying) and not inventory.has_phones:
            raise InvalidInput(f"{place} ties phones, so it needs a lexicon in speech.lexicon")
        if isinstance(step, Tying) and index == 0 and base is None:
            raise InvalidInput(f"{place} needs trained phones: put a bw step before it")
        if objection := step.objection(size):
            raise InvalidInput(f"{place}: {objection}")
        size = step.size_after(size)
