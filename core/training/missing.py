"""Refuses a training that cannot do with the data's missing values."""

from collections import defaultdict

import numpy as np

from trellis_hmm.core.base.arrays import Bools
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.data.missing import has_missing, missing_in, refuse_missing
from trellis_hmm.core.emissions.floor import columns_named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.recipe import Recipe, is_connected


def check_missing(
    recipe: Recipe, corpus: Corpus, base: Model | None, columns: Names | None
) -> None:
    if not has_missing(corpus.sequences.values):
        return
    parts = [
        is_connected(recipe, base) and "a recogniser",
        base and base.needs_complete_frames,
        *(f"the step {step.method}" for step in recipe.steps if not step.takes_missing),
    ]
    if part := next(filter(None, parts), None):
        for name, values in zip(corpus.ids, corpus.sequences, strict=True):
            refuse_missing(values, f"sequence {quote(name)}", part)
    if base is None:
        _require_values(corpus, columns)


def _require_values(corpus: Corpus, columns: Names | None) -> None:
    """Each label needs some in each column, or its parameters would be made up."""
    blanks: dict[str | None, list[Bools]] = defaultdict(list)
    for entry, values in zip(corpus.entries, corpus.sequences, strict=True):
        if entry.description.weight:
            blanks[entry.description.label].append(np.all(missing_in(values), axis=0))
    for label, each in blanks.items():
        is_left_out = label is None and len(blanks) > 1
        if not is_left_out and (blank := np.flatnonzero(np.all(each, axis=0)).tolist()):
            whose = "the data" if label is None else f"label {quote(label)}"
            if corpus.sequences.is_discrete:
                raise InvalidInput(f"every symbol of {whose} is missing")
            raise InvalidInput(
                f"{whose} has no value at all in {columns_named(blank, columns)}; "
                "give it some, or leave the column out"
            )
