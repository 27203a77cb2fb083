"""The line search for the weight of a new part of a mixture."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.kernels import kernel

_HALVINGS = 24


@kernel
def best_shares(preference: Floats, weights: Floats, offsets: Ints) -> Floats:
    """For each state, the c in [0, 1] that maximises Σ weight·log((1 − c)·old + c·new).

    `preference` is new / (old + new). The sum is concave in c, so bisect on its slope.
    """
    shares = np.zeros(len(offsets) - 1)
    for j in range(len(shares)):
        own, weight = preference[offsets[j] : offsets[j + 1]], weights[offsets[j] : offsets[j + 1]]
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle, slope = (low + high) / 2, 0.0
            for t in range(len(own)):
                lean = 2 * own[t] - 1
                slope += weight[t] * lean / (1 - own[t] + middle * lean)
            low, high = (middle, high) if slope > 0 else (low, middle)
        shares[j] = 1.0 if high == 1.0 else low
    return shares
