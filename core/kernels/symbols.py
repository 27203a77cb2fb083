"""Scores and statistics of tables over symbols. Tables are (S, N): one row for each symbol."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.kernels import kernel


@kernel
def look_up(symbols: Ints, rows: Ints, table: Floats, first_state: int, out: Floats) -> None:
    base = np.uint32(first_state)
    for t in range(len(rows)):
        symbol = np.uint32(symbols[rows[t]])
        for column in range(out.shape[1]):
            out[t, column] = table[symbol, base + column]


@kernel
def count(
    symbols: Ints, rows: Ints, occupancy: Floats, weights: Floats, first_state: int, counts: Floats
) -> None:
    base = np.uint32(first_state)
    for t in range(len(rows)):
        symbol, weight = np.uint32(symbols[rows[t]]), weights[t]
        for column in range(occupancy.shape[1]):
            counts[symbol, base + column] += weight * occupancy[t, column]
