"""Forward-backward, with no exp or log in the loops and no underflow.

A probability is held as mantissa · 2^exponent, with an exponent of its own for every cell, so one
state may lie any distance below another. Zero has the exponent -inf. The backward pass comes
first. The forward pass then only has to move posteriors, which are ordinary numbers from 0 to 1,
along the arcs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trellis_hmm.core.arrays import Floats, Ints
from trellis_hmm.core.kernels import kernel

LN2 = float(np.log(2.0))
VANISHING_BITS = 500
VANISHING = 2.0**-VANISHING_BITS  # Dropped from a sum that holds a term near 1.
TRUSTED = 2.0**-400  # A sum this large lost nothing to the terms that were dropped.


class Arcs(NamedTuple):
    """The transitions of N states, by source. Source N stands for the start."""

    first: NDArray[np.uint32]  # (N + 2,); source i owns arcs first[i] to first[i + 1]
    target: NDArray[np.uint32]  # (A,)
    mantissa: Floats  # (A,)
    exponent: Floats  # (A,)
    end_mantissa: Floats  # (N,) the exit probabilities, or ones
    end_exponent: Floats  # (N,)
    earliest: Ints  # (N,) the first frame at which a path can be in each state
    dense: Floats  # (N, N) when every pair of states has an arc, zeros included; else (0, 0)
    dense_by_target: Floats  # its transpose


class Cells(NamedTuple):
    """One number for each of T frames and of n consecutive states."""

    mantissa: Floats  # (T, n)
    exponent: Floats  # (T, n)


@kernel
def _power_of_two(exponent: float) -> float:
    """2^exponent for a whole exponent of at most 0."""
    biased = np.int64(exponent if exponent >= -VANISHING_BITS else -1023.0) + 1023
    return np.int64(biased << 52).view(np.float64)


@kernel
def _split(value: float) -> tuple[float, float]:
    """The mantissa, from 1 to 2, and the exponent of a positive value."""
    bits = np.float64(value).view(np.int64)
    mantissa = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
    return mantissa, float((bits >> 52) - 1023)


@kernel
def _share_scale(mantissa: Floats, exponent: Floats, out: Floats) -> float:
    """Put all values on the scale of the largest, and return its exponent."""
    top = -1e308
    for j in range(len(out)):
        top = max(top, exponent[j])
    for j in range(len(out)):
        out[j] = mantissa[j] * _power_of_two(exponent[j] - top)
    return top


@kernel
def backward(
    arcs: Arcs, cells: Cells, first_frame: int, first_state: int, ahead: Floats, beam: float
) -> None:
    """Turn emission probabilities b_t(j) into b_t(j)·β_t(j), in place, for a piece of a sequence.

    `ahead` (2, N) carries mantissas and exponents from the piece that follows to the one before;
    for the last piece it is all NaN. Cells more than `beam` bits below their frame's best die.
    """
    first, target, arc_mantissa, arc_exponent, end_mantissa, end_exponent = arcs[:6]
    earliest, dense_by_target = arcs.earliest, arcs.dense_by_target
    mantissa, exponent = cells
    ahead_mantissa, ahead_exponent = ahead[0], ahead[1]
    n_frames, n_columns = mantissa.shape
    n_dense = len(dense_by_target)
    scaled, sums = np.empty(n_dense), np.zeros(n_dense)
    base = np.uint32(first_state)
    at_end, shared = np.isnan(ahead_exponent[0]), 0.0

    for t in range(n_frames - 1, -1, -1):
        if n_dense and not at_end:
            shared = _share_scale(ahead_mantissa, ahead_exponent, scaled)
            sums[:] = 0.0
            for j in range(n_dense):
                factor = scaled[j]
                if factor > 0.0:
                    for i in range(n_dense):
                        sums[i] += dense_by_target[j, i] * factor

        best = -np.inf
        for column in range(n_columns):
            i = base + column
            total, top = 0.0, -np.inf
            if earliest[i] > first_frame + t:
                pass
            elif at_end:
                total, top = end_mantissa[i], end_exponent[i]
            elif n_dense and sums[i] > TRUSTED:
                total, top = sums[i], shared
            else:
                arc, stop = first[i], first[i + 1]
                while arc < stop:
                    j = target[arc]
                    term = arc_mantissa[arc] * ahead_mantissa[j]
                    level = arc_exponent[arc] + ahead_exponent[j]
                    higher = level > top
                    gap = _power_of_two(-abs(level - top))
                    total = term + total * gap if higher else total + term * gap
                    top = level if higher else top
                    arc = np.uint32(arc + 1)
            mantissa[t, column], shift = _split(total * mantissa[t, column])
            exponent[t, column] += top + shift
            best = max(best, exponent[t, column])

        if t == n_frames - 1:
            ahead_mantissa[:], ahead_exponent[:], at_end = 1.0, -np.inf, False
        for column in range(n_columns):
            if exponent[t, column] < best - beam:
                exponent[t, column] = -np.inf
            ahead_mantissa[base + column] = mantissa[t, column]
            ahead_exponent[base + column] = exponent[t, column]


@kernel
def log_likelihood(arcs: Arcs, ahead: Floats) -> float:
    """Finish the backward pass with the step from the start to the first frame."""
    start_arcs = range(arcs.first[-2], arcs.first[-1])
    top, total = -np.inf, 0.0
    for arc in start_arcs:
        top = max(top, arcs.exponent[arc] + ahead[1, arcs.target[arc]])
    if top == -np.inf:
        return top
    for arc in start_arcs:
        j = arcs.target[arc]
        gap = _power_of_two(arcs.exponent[arc] + ahead[1, j] - top)
        total += arcs.mantissa[arc] * ahead[0, j] * gap
    return float(np.log(total) + top * LN2)


@kernel
def forward(
    arcs: Arcs, cells: Cells, first_state: int, current: Floats, weight: float, counts: Floats
) -> None:
    """After `backward`, overwrite the mantissas of a piece with the state posteriors.

    `current` (N + 1,) carries posteriors from one piece to the next; at first all of it is on the
    start. Each arc's expected uses, times `weight`, are added to `counts` (A,).
    """
    first, target, arc_mantissa, arc_exponent = arcs[:4]
    dense = arcs.dense
    mantissa, exponent = cells
    n_frames, n_columns = mantissa.shape
    n_states, n_dense = len(current) - 1, len(dense)
    ahead_mantissa, ahead_exponent = np.ones(n_states), np.full(n_states, -np.inf)
    following, terms, scaled = np.zeros(n_states), np.empty(n_states), np.empty(n_dense)
    dense_counts = counts[: n_dense * n_dense].reshape(n_dense, n_dense)
    base = np.uint32(first_state)
    low, n_sources = np.uint32(0), n_states + 1

    for t in range(n_frames):
        for column in range(n_columns):
            ahead_mantissa[base + column] = mantissa[t, column]
            ahead_exponent[base + column] = exponent[t, column]
        if n_dense:
            _share_scale(ahead_mantissa, ahead_exponent, scaled)

        for source in range(n_sources):
            i = low + source
            posterior, current[i] = current[i], 0.0
            if posterior < VANISHING:
                continue
            total = 0.0
            if i < n_dense:
                for j in range(n_dense):
                    total += dense[i, j] * scaled[j]
                if total > TRUSTED:
                    factor = posterior / total
                    for j in range(n_dense):
                        flow = factor * dense[i, j] * scaled[j]
                        following[j] += flow
                        dense_counts[i, j] += weight * flow
                    continue
            start, n_arcs = first[i], np.int64(first[i + 1]) - np.int64(first[i])
            total, top = 0.0, -np.inf
            for n in range(n_arcs):
                top = max(top, arc_exponent[start + n] + ahead_exponent[target[start + n]])
            for n in range(n_arcs):
                j = target[start + n]
                gap = _power_of_two(arc_exponent[start + n] + ahead_exponent[j] - top)
                terms[n] = arc_mantissa[start + n] * ahead_mantissa[j] * gap
                total += terms[n]
            factor = posterior / total
            for n in range(n_arcs):
                following[target[start + n]] += factor * terms[n]
                counts[start + n] += weight * factor * terms[n]

        for column in range(n_columns):
            mantissa[t, column] = current[base + column] = following[base + column]
            following[base + column] = 0.0
        low, n_sources = base, n_columns


@kernel
def sweep(
    arcs: Arcs,
    cells: Cells,
    bounds: Ints,
    weights: Floats,
    beam: float,
    counts: Floats,
    ends: Floats,
) -> Floats:
    """Run whole sequences, which lie between `bounds`, and return their log-likelihoods.

    With no `counts`, only the backward pass runs. Otherwise the mantissas end as posteriors, zero
    for an impossible sequence, and those of each last frame are added to `ends` (N,).
    """
    n_states = len(arcs.earliest)
    log_likelihoods = np.empty(len(weights))
    ahead, current = np.empty((2, n_states)), np.empty(n_states + 1)
    for s in range(len(weights)):
        own = slice(bounds[s], bounds[s + 1])
        piece = Cells(cells.mantissa[own], cells.exponent[own])
        ahead[:] = np.nan
        backward(arcs, piece, np.int64(0), np.int64(0), ahead, beam)
        log_likelihoods[s] = log_likelihood(arcs, ahead)
        if log_likelihoods[s] == -np.inf:
            piece.mantissa[:] = 0.0
        elif len(counts):
            current[:n_states], current[n_states] = 0.0, 1.0
            forward(arcs, piece, np.int64(0), current, weights[s], counts)
            for j in range(n_states):
                ends[j] += weights[s] * current[j]
    return log_likelihoods
