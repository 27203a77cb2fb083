"""Training from known states: which states the model gets, and which frames are tied to them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import union
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.recipe import Recipe


def state_names_for(
    recipe: Recipe, keys: set[str], entries: Sequence[Entry], base: Model | None
) -> Names:
    """Those of the base, or the recipe, or else the data's and as many more as `states` asks."""
    if not (found := union(entry.state_names for entry in entries if entry.description.weight)):
        raise InvalidInput(
            "the recipe trains from known states, but no sequence has any; upload them as "
            '`states`, or name their column in `columns`, as in {"state": "activity"}'
        )
    names = recipe.state_names
    if base is not None:
        names, *others = {tuple(hmm.shown_names) for hmm in base.classes.values()}
        if others:
            raise InvalidInput("known states need a base whose labels all have the same states")
    if names is not None:
        if unknown := [name for name in found if name not in names]:
            raise InvalidInput(
                f"the data has the states {named(unknown)}, but those of the "
                f"{'base model' if base else 'recipe'} are {named(names)}"
            )
        return names
    is_stated = "states" in keys or not isinstance(recipe.topology, str)
    if (n_more := recipe.states - len(found) if is_stated else 0) < 0:
        raise InvalidInput(
            f"the recipe has {counted(recipe.states, 'state')}, but the data names "
            f"{len(found):,}: {named(found)}"
        )
    spare = (name for n in count(1) if (name := f"other {n}") not in found)
    return (*found, *islice(spare, n_more))


def with_known_states(
    recipe: Recipe, keys: set[str], corpus: Corpus, base: Model | None, warnings: list[str]
) -> tuple[Recipe, set[str], Corpus]:
    if not recipe.known_states:
        if any(entry.state_names for entry in corpus.entries):
            warnings.append("the data's known states are not used; the preset supervised uses them")
        return recipe, keys, corpus
    names, sequences = state_names_for(recipe, keys, corpus.entries, base), corpus.sequences
    known = np.full(len(sequences.values), MISSING)
    for start, entry in zip(sequences.starts, corpus.entries, strict=True):
        if entry.states is not None:
            known[start : start + len(entry.states.codes)] = entry.states.numbered_by(names)
    if base is None:
        recipe = recipe.model_copy(update={"states": len(names), "state_names": names})
        keys = keys | {"state_names"}
    return recipe, keys, Corpus(corpus.entries, replace(sequences, known_states=known))
