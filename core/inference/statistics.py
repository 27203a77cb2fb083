"""Expected counts. They add up, so any division of the data gives the same totals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trellis_hmm.core.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Statistics:
    """What one pass over weighted sequences found. Impossible sequences add nothing."""

    log_likelihoods: Floats  # (S,) unweighted; -inf where no path fits
    total: float  # their weighted sum over the possible sequences
    start: Floats  # (N,)
    transitions: Floats  # (N, N)
    ends: Floats  # (N,) posteriors of the last frames
    emissions: Any  # as the family has them

    def __add__(self, other: "Statistics") -> "Statistics":
        """As if one pass had gone over these sequences and then the other's."""
        return Statistics(
            np.concatenate([self.log_likelihoods, other.log_likelihoods]),
            self.total + other.total,
            self.start + other.start,
            self.transitions + other.transitions,
            self.ends + other.ends,
            self.emissions + other.emissions,
        )
