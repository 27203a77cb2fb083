"""Draws sequences from an HMM."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Ints, Values, draw_indices
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions


class Draw(NamedTuple):
    values: Values
    states: Ints


def draw(hmm: Hmm, length: int, random: np.random.Generator) -> Draw:
    """`length` frames, or fewer if the model has exits and the path takes one."""
    if length < 1:
        raise InvalidInput(f"a sample needs at least one frame, not {length}")
    states = _walk(hmm.transitions, length, random)
    return Draw(hmm.emissions.sample(states, random), states)


def _walk(chain: Transitions, length: int, random: np.random.Generator) -> Ints:
    exits = np.zeros(chain.n_states) if chain.exit is None else chain.exit
    passed = np.cumsum(np.column_stack([chain.matrix, exits]), axis=1)
    states = [int(draw_indices(chain.start, random.random(1))[0])]
    for uniform in random.random(length - 1):
        row = passed[states[-1]]
        state = int(row.searchsorted(uniform * row[-1], side="right"))
        if state >= chain.n_states:
            break
        states.append(state)
    return np.array(states)
