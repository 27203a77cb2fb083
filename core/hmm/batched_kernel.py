"""Batched forward-backward: a few fully connected states, on many sequences at once.

So few states cannot fill a vector register, so each sequence takes a lane of it instead. When
every state can follow every other, no β can lie far below the rest, and one scale for a whole
frame is exact.
"""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import inner, kernel

LEAST_TRANSITION = 2.0**-200  # Far above the 2^-500 at which emissions are dropped.
_POWERS_OF_A_HALF = np.append(0.5 ** np.arange(501), 0.0)


@inner
def _load(mantissa: Floats, exponent: Floats, table: Floats, lane: int) -> float:
    """Copy one sequence into its lane, each frame on its own scale; return the scales' sum."""
    total = 0.0
    for t in range(len(mantissa)):
        top = -np.inf
        for j in range(mantissa.shape[1]):
            top = exponent[t, j] if exponent[t, j] > top else top
        total += top
        if top > -np.inf:
            for j in range(mantissa.shape[1]):
                steps = top - exponent[t, j] if top - exponent[t, j] < 501.0 else 501.0
                table[t, j, lane] = mantissa[t, j] * _POWERS_OF_A_HALF[np.uint32(np.int32(steps))]
    return total


@inner
def _multiply(matrix: Floats, vectors: Floats, out: Floats) -> None:
    """out = matrix @ vectors, where each lane is a column."""
    for i in range(len(out)):
        first = matrix[i, 0]
        for lane in range(out.shape[1]):
            out[i, lane] = first * vectors[0, lane]
        for j in range(1, len(out)):
            factor = matrix[i, j]
            for lane in range(out.shape[1]):
                out[i, lane] += factor * vectors[j, lane]


@kernel
def forward_backward(
    transitions: Floats,
    start: tuple[Floats, Floats],
    cells: tuple[Floats, Floats],
    bounds: Ints,
    weights: Floats,
    counts: Floats,
    ends: Floats,
    log_likelihoods: Floats,
) -> None:
    """As `whole_sequences`, for a graph without exits. `counts` is (N + 1, N), or has no rows."""
    (mantissa, exponent), n_states, n_sequences = cells, len(transitions), len(weights)
    n_lanes, longest = n_sequences + -n_sequences % 8, 0
    lengths, bits = np.zeros(n_lanes), np.zeros(n_lanes)
    for s in range(n_sequences):
        lengths[s], longest = bounds[s + 1] - bounds[s], max(longest, bounds[s + 1] - bounds[s])
    table = np.ones((longest, n_states, n_lanes))
    for s in range(n_sequences):
        for j in range(n_states):
            mantissa[bounds[s], j] *= start[0][j]
            exponent[bounds[s], j] += start[1][j]
        frames = slice(bounds[s], bounds[s + 1])
        bits[s] = _load(mantissa[frames], exponent[frames], table, s)

    # The table becomes b·β, scaled to sum to 1. The scales multiply up to the likelihood.
    beta, total, product = np.ones((n_states, n_lanes)), np.ones(n_lanes), np.ones(n_lanes)
    for back in range(longest):
        t = longest - 1 - back
        here = table[t]
        for j in range(n_states):
            for lane in range(n_lanes):
                here[j, lane] *= beta[j, lane] if t + 1 < lengths[lane] else 1.0
                total[lane] = here[j, lane] + (total[lane] if j else 0.0)
        for lane in range(n_lanes):
            raw = np.float64(product[lane] * (total[lane] if t < lengths[lane] else 1.0)).view(
                np.int64
            )
            product[lane] = np.int64(raw & (2**52 - 1) | 1023 << 52).view(np.float64)
            bits[lane] += (raw >> 52) - 1023
            total[lane] = 1 / total[lane]
        for j in range(n_states):
            for lane in range(n_lanes):
                here[j, lane] *= total[lane]
        _multiply(transitions, here, beta)
    for s in range(n_sequences):
        log_likelihoods[s] = np.log(product[s]) + bits[s] * np.log(2.0)
    if not len(counts):
        return

    # And then the posteriors.
    pairs, inflow = np.zeros((n_states, n_states, n_lanes)), np.ones((n_states, n_lanes))
    for t in range(1, longest):
        before, here = table[t - 1], table[t]
        _multiply(transitions, here, beta)
        for i in range(n_states):
            for lane in range(n_lanes):
                beta[i, lane] = before[i, lane] / beta[i, lane] if t < lengths[lane] else 0.0
            for j in range(n_states):
                for lane in range(n_lanes):
                    pairs[i, j, lane] += beta[i, lane] * here[j, lane]
        _multiply(transitions.T, beta, inflow)
        for j in range(n_states):
            for lane in range(n_lanes):
                flow = here[j, lane] * inflow[j, lane]
                here[j, lane] = flow if t < lengths[lane] else 1.0

    for s in range(n_sequences):
        is_possible, posteriors = (
            1.0 if bits[s] > -np.inf else 0.0,
            mantissa[bounds[s] : bounds[s + 1]],
        )
        for t in range(len(posteriors)):
            for j in range(n_states):
                posteriors[t, j] = is_possible * table[t, j, s]
        for j in range(n_states):
            counts[n_states, j] += weights[s] * posteriors[0, j]
            ends[j] += weights[s] * posteriors[-1, j]
            for i in range(n_states):
                counts[i, j] += is_possible * weights[s] * transitions[i, j] * pairs[i, j, s]
