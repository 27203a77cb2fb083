"""The refs in a recipe's `speech`: pinned for a job, replaced by text for the engine, put back."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import TypeVar

from trellis_hmm.core.formats.language.files import NOUNS, LanguageKind
from trellis_hmm.core.registry.language.store import LanguageFiles
from trellis_hmm.core.training.recipes.presets import RecipeSpec
from trellis_hmm.core.training.recipes.recipe import Recipe

Spec = TypeVar("Spec", Recipe, RecipeSpec)


def is_reference(value: str) -> bool:
    """The text of a lexicon or a language model always has white space, and a ref never does."""
    return value.split(maxsplit=1) == [value]


def references(spec: RecipeSpec) -> dict[LanguageKind, str]:
    if isinstance(spec, str) or spec.speech is None:
        return {}
    values = {kind: getattr(spec.speech, kind) for kind in NOUNS}
    return {kind: text for kind, text in values.items() if text and is_reference(text)}


def pinned(specs: Iterable[RecipeSpec], files: LanguageFiles) -> list[RecipeSpec]:
    """With exact refs, which a later upload under the same name leaves as they are."""
    return _look_up(specs, lambda kind, ref: files.get(kind, ref).ref)


def with_texts(specs: Iterable[RecipeSpec], files: LanguageFiles) -> list[RecipeSpec]:
    return _look_up(specs, files.text)


def with_references(recipe: Recipe, requested: RecipeSpec) -> Recipe:
    """The recipe that the engine ran, with the request's refs in place of their texts again."""
    return _replace(recipe, references(requested))


def _look_up(
    specs: Iterable[RecipeSpec], find: Callable[[LanguageKind, str], str]
) -> list[RecipeSpec]:
    find = cache(find)
    return [
        _replace(spec, {kind: find(kind, ref) for kind, ref in references(spec).items()})
        for spec in specs
    ]


def _replace(spec: Spec, values: dict[LanguageKind, str]) -> Spec:
    if isinstance(spec, str) or spec.speech is None:
        return spec
    speech = spec.speech.model_copy(update={str(kind): text for kind, text in values.items()})
    return spec.model_copy(update={"speech": speech})
