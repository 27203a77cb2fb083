"""Early stopping: watches sequences that a discriminative step does not train on."""

import math
from dataclasses import dataclass, field

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Ints
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.training.discriminative.mutual_information import MutualInformation

_PATIENCE = 2


def set_aside(truth: Ints, share: float, random: np.random.Generator) -> Bools:
    """`share` of each label's sequences, rounded down."""
    aside = np.zeros(len(truth), bool)
    for label in np.unique(truth):
        own = random.permutation(np.flatnonzero(truth == label))
        aside[own[: math.floor(share * len(own))]] = True
    return aside


@dataclass(eq=False)
class Watch:
    """Keeps the iterate that did best on the watched sequences; without any, the latest."""

    best: list[GraphModel] = field(default_factory=list)
    latest_objective: float | None = None
    _best_objective: float = -math.inf
    _n_worse: int = 0

    def see(self, hmms: list[GraphModel], watched: MutualInformation) -> None:
        if len(watched.sequences):
            self.latest_objective = watched.judge(hmms).objective
            if self.latest_objective <= self._best_objective:
                self._n_worse += 1
                return
            self._best_objective = self.latest_objective
        self.best, self._n_worse = hmms, 0

    @property
    def has_lost_patience(self) -> bool:
        return self._n_worse >= _PATIENCE
