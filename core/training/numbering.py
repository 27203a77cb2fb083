"""Gives a trained model's states their order and their names."""

from dataclasses import replace

import numpy as np

from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.hmm.model import Hmm, check_state_names
from trellis_hmm.core.model.model import UNLABELLED, Model
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.state import TrainingState

_UNSEEN = 1e-8  # The probability left for the starts and moves that the data never made.


def with_states_settled(
    state: TrainingState, recipe: Recipe, base: Model | None, warnings: list[str]
) -> TrainingState:
    """A base model's states stay where they are, as do those of speakers, who share a UBM's."""
    is_free = base is None and recipe.topology == "ergodic" and recipe.enrolment is None
    settled = {}
    for label, hmm in state.models.items():
        assert isinstance(hmm, Hmm)
        if is_free and hmm.state_names is None:
            hmm = _without_zeros(hmm)
            hmm = hmm if recipe.has_priors_by_state or recipe.known_states else _in_order(hmm)
        if recipe.state_names:
            check_state_names(recipe.state_names, hmm.n_states, "recipe: state_names")
            hmm = replace(hmm, state_names=recipe.state_names)
        settled[label] = hmm
    series, only = state.data.get(UNLABELLED), settled.get(UNLABELLED)
    if series and only and len(series) == 1 < only.n_states and only.transitions.is_left_right:
        warnings.append(
            f"a left-right model never returns to a state, so it cuts this one series into "
            f"{counted(only.n_states, 'era')}; for states that recur, use the preset regimes"
        )
    return state.with_models(settled)


def _in_order(hmm: Hmm) -> Hmm:
    """By the first column's mean, then by the next column's. Symbols count as their numbers."""
    chain, means = hmm.transitions, hmm.emissions.moments().means
    if hmm.emissions.takes_symbols:
        means = means @ np.arange(means.shape[1])[:, None]
    order = np.lexsort(means.T[::-1])
    exits = None if chain.exit is None else chain.exit[order]
    chain = replace(
        chain, start=chain.start[order], matrix=chain.matrix[np.ix_(order, order)], exit=exits
    )
    return replace(hmm, transitions=chain, emissions=hmm.emissions.select(order))


def _without_zeros(hmm: Hmm) -> Hmm:
    """One series begins in one state, which must not rule out the others for the next series."""
    chain = hmm.transitions
    start, matrix = (
        rows + _UNSEEN * (rows.mean(axis=-1, keepdims=True) - rows)
        for rows in (chain.start, chain.matrix)
    )
    return replace(hmm, transitions=replace(chain, start=start, matrix=matrix))
