"""The acoustic model: every state's density and self-loop, and the states of every word."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, normalised_rows
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.scaled import Cells, split_exponents
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import products
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.hmm.model import GraphModel, Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.speech.inventory import FILLER, SILENCE, Inventory

TRAINING_BEAM = 1000.0  # in nats; it only saves work on long transcripts
_LEAST_PROBABILITY = 0.001  # Of staying and of leaving, so that no duration becomes impossible.
_FILLER_SELF_LOOP = 0.85  # A letter lasts about seven frames.
_MOST_FILLER_GAUSSIANS = 256


@dataclass(frozen=True, eq=False)
class AcousticModel(GraphModel):
    emissions: GaussianMixtures
    self_loops: Floats  # (N,) each state's probability of lasting another frame
    inventory: Inventory

    @classmethod
    def from_units(cls, hmms: Mapping[str, Hmm], inventory: Inventory) -> "AcousticModel":
        mixtures = GaussianMixtures.join([as_mixtures(hmm.emissions) for hmm in hmms.values()])
        self_loops = np.concatenate([hmm.transitions.matrix.diagonal() for hmm in hmms.values()])
        return cls(mixtures, _bounded(self_loops), inventory)

    def units(self) -> dict[str, Hmm]:
        """As models store it: each unit left-right, or with its tied states side by side."""
        hmms = {}
        for unit, roots in self.inventory.without_filler().units.items():
            states = np.array(sorted(s for root in roots for s in self.inventory.leaves(root)))
            loops, n = self.self_loops[states], len(states)
            transitions = Transitions(np.full(n, 1 / n), np.diag(loops), 1 - loops)
            if min(roots) >= 0:
                first, last = np.eye(n)[[0, -1]]
                matrix = np.diag(loops) + np.diag(1 - loops[:-1], 1)
                transitions = Transitions(first, matrix, last * (1 - loops))
            hmms[unit] = Hmm(transitions, self.emissions.select(states))
        return hmms

    def with_filler(self) -> "AcousticModel":
        """With a state for any speech: a mixture of one Gaussian for each place in each unit."""
        return self if FILLER in self.inventory.units else _with_filler(self)

    def graph(self, transcript: Any = None) -> Graph:
        return self.weigh(transcript.compiled(self.inventory).graph)

    def weigh(self, graph: Graph) -> Graph:
        """A graph from `state_graph`, with this model's self-loops."""
        return graph.times(_transition_probabilities(self))

    @property
    def is_speech(self) -> Bools:
        """(N,) false for the states of silence and of the filler."""
        others = [
            state for unit in (SILENCE, FILLER) for state in self.inventory.units.get(unit, ())
        ]
        return ~np.isin(np.arange(self.n_states), others)

    @property
    def n_transitions(self) -> int:
        return 1 + 2 * self.n_states

    def with_transitions_from(self, counts: Floats) -> Self:
        old = np.column_stack([self.self_loops, 1 - self.self_loops])
        rows = normalised_rows(counts[1:].reshape(-1, 2), old)
        return replace(self, self_loops=_bounded(rows[:, 0]))


@derived_once
def _with_filler(model: AcousticModel) -> AcousticModel:
    inventory, mixtures = model.inventory, model.emissions
    roots = [root for unit, places in inventory.units.items() if unit != SILENCE for root in places]
    roots = roots[:: math.ceil(len(roots) / _MOST_FILLER_GAUSSIANS)]
    moments = [_moments(mixtures.select(np.array(inventory.leaves(root)))) for root in roots]
    means, covariances = map(np.array, zip(*moments, strict=True))
    filler = GaussianMixtures.single(np.full(len(roots), 1 / len(roots)), means, covariances)
    return AcousticModel(
        GaussianMixtures.join([mixtures, filler]),
        np.append(model.self_loops, _FILLER_SELF_LOOP),
        inventory.with_filler(model.n_states),
    )


def _moments(mixtures: GaussianMixtures) -> tuple[Floats, Floats]:
    """The mean and the covariance of all the states together."""
    weights = mixtures.weights / mixtures.n_states
    shifts = mixtures.means - (mean := weights @ mixtures.means)
    spread = mixtures.covariances + products(shifts, shifts, mixtures.covariances)
    return mean, np.tensordot(weights, spread, 1)


@derived_once
def _transition_probabilities(model: AcousticModel) -> Cells:
    by_state = np.column_stack([model.self_loops, 1 - model.self_loops])
    return split_exponents(np.append(1.0, by_state))


def _bounded(self_loops: Floats) -> Floats:
    return np.clip(self_loops, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
