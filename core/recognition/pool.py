"""All the units' states side by side as one HMM, which the ordinary trainers can then update.

Its transitions only say how long a state lasts. What comes next is up to a graph.
"""

from collections.abc import Mapping

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.models.hmm import Chain, Hmm
from trellis_hmm.core.models.speech import Inventory

_LEAST_CHANCE = 0.001  # Of staying and of leaving, so that no duration becomes impossible.


def pooled(mixtures: GaussianMixtures, stays: Floats) -> Hmm:
    return Hmm(Chain(np.full(len(stays), 1 / len(stays)), np.diag(stays), 1 - stays), mixtures)


@derived_once
def stays_of(chain: Chain) -> Floats:
    """(N,) each state's probability of lasting another frame."""
    return np.clip(chain.transitions.diagonal(), _LEAST_CHANCE, 1 - _LEAST_CHANCE)


def join_classes(classes: Mapping[str, Hmm]) -> tuple[GaussianMixtures, Floats]:
    hmms = classes.values()
    stays = np.concatenate([stays_of(hmm.chain) for hmm in hmms])
    return GaussianMixtures.join([as_mixtures(hmm.emissions) for hmm in hmms]), stays


def into_classes(pool: Hmm, inventory: Inventory) -> dict[str, Hmm]:
    """One HMM for each unit: left-right, or with its tied states side by side."""
    classes = {}
    for unit, roots in inventory.units.items():
        states = np.array(sorted(state for root in roots for state in _leaves(inventory, root)))
        mixtures, stays = as_mixtures(pool.emissions).select(states), stays_of(pool.chain)[states]
        classes[unit] = pooled(mixtures, stays)
        if min(roots) >= 0:
            first, last = np.eye(len(states))[[0, -1]]
            transitions = np.diag(stays) + np.diag(1 - stays[:-1], 1)
            classes[unit] = Hmm(Chain(first, transitions, last * (1 - stays)), mixtures)
    return classes


def _leaves(inventory: Inventory, root: int) -> list[int]:
    nodes = [root]
    for node in nodes:
        if node < 0:
            nodes += inventory.forks[~node].yes, inventory.forks[~node].no
    return [node for node in nodes if node >= 0]
