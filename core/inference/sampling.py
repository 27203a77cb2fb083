"""Draws sequences from an HMM."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.emissions import GaussianMixtures, SymbolTables
from trellis_hmm.core.models.hmm import Chain, Hmm


class Draw(NamedTuple):
    values: Values
    states: Ints


def draw(hmm: Hmm, length: int, random: np.random.Generator) -> Draw:
    """`length` frames, or fewer if the model has exits and the path takes one."""
    if length < 1:
        raise InvalidInput(f"a sample needs at least one frame, not {length}")
    states = _walk(hmm.chain, length, random)
    if isinstance(hmm.emissions, SymbolTables):
        symbols = np.empty(len(states), np.int64)
        for state in np.unique(states):
            here = states == state
            symbols[here] = _choices(hmm.emissions.probabilities[state], random.random(here.sum()))
        return Draw(symbols, states)
    return Draw(_frames(hmm.emissions, states, random), states)


def _walk(chain: Chain, length: int, random: np.random.Generator) -> Ints:
    exits = np.zeros(chain.n_states) if chain.exit is None else chain.exit
    passed = np.cumsum(np.column_stack([chain.transitions, exits]), axis=1)
    states = [int(_choices(chain.start, random.random(1))[0])]
    for uniform in random.random(length - 1):
        row = passed[states[-1]]
        state = int(row.searchsorted(uniform * row[-1], side="right"))
        if state >= chain.n_states:
            break
        states.append(state)
    return np.array(states)


def _frames(mixtures: GaussianMixtures, states: Ints, random: np.random.Generator) -> Floats:
    frames = random.standard_normal((len(states), mixtures.dimension))
    for state in np.unique(states):
        mixture, places = mixtures.state(state), np.flatnonzero(states == state)
        components = _choices(mixture.weights, random.random(len(places)))
        for k in np.unique(components):
            own, covariance = places[components == k], mixture.covariances[k]
            if mixture.is_full:
                frames[own] = frames[own] @ np.linalg.cholesky(covariance).T + mixture.means[k]
            else:
                frames[own] = frames[own] * np.sqrt(covariance) + mixture.means[k]
    return frames


def _choices(probabilities: Floats, uniforms: Floats) -> Ints:
    passed = np.cumsum(probabilities)
    choices: Ints = passed.searchsorted(uniforms * passed[-1], side="right")
    return choices
