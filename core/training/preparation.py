"""Gets one training ready: groups the data by label, and fits the recipe to it."""

import numpy as np

from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.threads import thread_count
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.batches import CELL_BYTES, MOST_SHARDS
from trellis_hmm.core.hmm.forward_backward import KEPT_RESPONSIBILITY_BYTES
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.model.model import UNLABELLED, Model
from trellis_hmm.core.training.cost import Size
from trellis_hmm.core.training.recipes.recipe import Recipe

_FRAMES_PER_STATE = 10  # A preset wants at least this many from its poorest label.
KEPT_FROM_BASE = {
    "states",
    "topology",
    "skips",
    "exit",
    "emissions",
    "covariance",
    "components",
    "front_end",
}


def by_label(corpus: Corpus, base: Model | None, warnings: list[str]) -> dict[str, Corpus]:
    labels = [entry.description.label for entry in corpus.entries]
    members: dict[str | None, list[int]] = {}
    for index in np.flatnonzero(corpus.sequences.weights > 0):
        members.setdefault(labels[index], []).append(int(index))
    if list(members) == [None]:
        members = {base.labels[0] if base else UNLABELLED: members[None]}
    elif None in members:
        ids = corpus.select(np.array(members.pop(None))).ids
        warnings.append(f"left out {counted(len(ids), 'sequence')} without a label: {named(ids)}")
    if weightless := sorted(set(labels) - set(members) - {None}, key=str):
        warnings.append(f"left out labels whose sequences all have weight 0: {named(weightless)}")
    return {
        str(label): corpus.select(np.array(members[label])).canonical()
        for label in sorted(members, key=str)
    }


def adapt(
    recipe: Recipe, keys: set[str], corpora: dict[str, Corpus], warnings: list[str]
) -> Recipe:
    """Give a preset fewer states where the data is short. What the user set stays as it is."""
    if recipe.preset is None or "states" in keys or not isinstance(recipe.topology, str):
        return recipe
    groups = [corpus.sequences for corpus in corpora.values()]
    typical = min(int(np.median(sequences.lengths)) for sequences in groups)
    fewest = min(sequences.n_frames for sequences in groups)
    states = min(recipe.states, fewest // _FRAMES_PER_STATE)
    if recipe.topology == "left-right":
        states = min(states, typical // 2)
        if recipe.exit:
            states = min(states, *(int(sequences.lengths.min()) for sequences in groups))
    if (states := max(states, 1)) < recipe.states:
        warnings.append(
            f"preset {recipe.preset!r} uses {counted(states, 'state')} instead of {recipe.states}: "
            f"one label's typical sequence has {counted(typical, 'frame')}, and the smallest "
            f"label has {fewest:,} in all"
        )
    return recipe.model_copy(update={"states": states})


def check_against_base(
    base: Model, keys: set[str], corpora: dict[str, Corpus], warnings: list[str]
) -> None:
    summary, values = base.summary, next(iter(corpora.values())).sequences.values
    if summary.dimension is not None and values.shape[1] != summary.dimension:
        raise InvalidInput(
            f"the base model takes frames of {summary.dimension} values, "
            f"but the data set's have {values.shape[1]}"
        )
    if ignored := sorted(keys & KEPT_FROM_BASE):
        warnings.append(
            f"the base model decides these, so the recipe's are unused: {named(ignored)}"
        )
    if absent := [label for label in base.labels if label not in corpora]:
        warnings.append(f"the base model has labels with no data here: {named(absent)}")


def alphabet_size(recipe: Recipe, base: Model | None, corpora: dict[str, Corpus]) -> int:
    fixed = base.summary.n_symbols if base else recipe.symbols
    largest, holder = max(
        (int(symbols.max()), entry.description.id)
        for corpus in corpora.values()
        for entry, symbols in zip(corpus.entries, corpus.sequences, strict=True)
    )
    if fixed is not None and largest >= fixed:
        raise InvalidInput(
            f"sequence {holder!r} has symbol {largest}, but the alphabet is 0 to {fixed - 1}"
        )
    return fixed or largest + 1


def require_training_memory(
    recipe: Recipe, base: Model | None, corpora: dict[str, Corpus], n_symbols: int
) -> None:
    """A rough upper estimate: the models, each shard's sums, and the longest sequence's lattice."""
    groups = [corpus.sequences for corpus in corpora.values()]
    n_states, size, is_full = recipe.states, recipe.final_components, recipe.covariance == "full"
    if base is not None:
        summary = base.summary
        n_states = max(hmm.n_states for hmm in base.classes.values())
        size = max(size, summary.n_gaussians // summary.n_states)
        is_full = summary.covariance == "full"
    n_frames = max(sequences.n_frames for sequences in groups)
    n_gaussians = min(n_states * size, n_states + n_frames / recipe.frames_per_gaussian)
    if n_symbols:
        emission_bytes = 8.0 * n_states * n_symbols
    else:
        dimension = groups[0].values.shape[1]
        emission_bytes = 8.0 * n_gaussians * dimension * (dimension + 1 if is_full else 2)
    model_bytes = emission_bytes + 8 * n_states**2

    n_shards = min(MOST_SHARDS, n_frames // 512 + 1, max(map(len, groups)))
    n_labels_at_once = min(thread_count(), len(groups))
    longest = max(int(sequences.lengths.max()) for sequences in groups)
    lattice_bytes = (CELL_BYTES * longest * n_states + KEPT_RESPONSIBILITY_BYTES) * min(
        thread_count(), sum(map(len, groups))
    )
    copies = 3 * len(groups) + (1.5 * n_shards + 8) * n_labels_at_once
    require_memory(copies * model_bytes + lattice_bytes, "this training")


def training_seconds(
    recipe: Recipe, sequences: Sequences, start: Hmm | None = None, indices: range | None = None
) -> float:
    """A guess at one thread's time for the recipe's steps, or for those at `indices`."""
    size, seconds = Size(recipe.states, recipe.components, recipe.covariance == "full"), 0.0
    size = Size.of(start) if start else size
    for step in recipe.steps if indices is None else [recipe.steps[index] for index in indices]:
        size = size._replace(components=step.size_after(size.components))
        seconds += step.n_passes * size.pass_seconds(sequences)
    return seconds if start else seconds * recipe.restarts
