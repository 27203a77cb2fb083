"""A hidden Markov model: a Markov chain, and what its states emit."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.emissions.protocol import Emissions


@dataclass(frozen=True, eq=False)
class Chain:
    """Without `exit` a path may end in any state; with it, only where exit > 0."""

    start: Floats  # (N,); sums to 1 − bypass
    transitions: Floats  # (N, N) as [from, to]; each row sums to 1 − exit
    exit: Floats | None = None  # (N,)
    bypass: float = 0.0  # the probability of emitting nothing, as in HTK's tee models

    @property
    def n_states(self) -> int:
        return len(self.start)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters: structural zeros do not count."""
        parts = [self.start, self.transitions, *([] if self.exit is None else [self.exit])]
        return max(0, sum(int(np.count_nonzero(part)) for part in parts) - self.n_states - 1)


@dataclass(frozen=True, eq=False)
class Hmm:
    chain: Chain
    emissions: Emissions

    @property
    def n_states(self) -> int:
        return self.chain.n_states

    @property
    def n_parameters(self) -> int:
        return self.chain.n_parameters + self.emissions.n_parameters
