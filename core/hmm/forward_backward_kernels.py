"""Forward-backward, with no exp or log in the loops and no underflow.

A probability is held as mantissa · 2^exponent, with an exponent of its own for every cell, so one
state may lie any distance below another. Zero has the exponent -inf. The backward pass comes
first. The forward pass then only has to move posteriors, which are ordinary numbers from 0 to 1,
along the arcs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import inner, lean_kernel
from trellis_hmm.core.base.scaled import LN2, Cells

VANISHING_BITS = 500
VANISHING = 2.0**-VANISHING_BITS  # Dropped from a sum that holds a term near 1.
TRUSTED = 2.0**-400  # A sum this large lost nothing to the terms that were dropped.
DENSE_PADDING = 8  # P is a multiple of this, so that vector loops leave no remainder.
_POWERS_OF_A_HALF = np.append(0.5 ** np.arange(VANISHING_BITS + 1), 0.0)
_RECENT = 16  # Frames whose arcs are counted together.


class Arcs(NamedTuple):
    """The arcs of a graph of N states, by source. Source N stands for the start."""

    first: NDArray[np.uint32]  # (N + 2,); source i owns arcs first[i] to first[i + 1]
    target: NDArray[np.uint32]  # (A,)
    mantissa: Floats  # (A,)
    exponent: Floats  # (A,)
    end_mantissa: Floats  # (N,) the exit probabilities, or ones
    end_exponent: Floats  # (N,)
    earliest: Ints  # (N,) the first frame at which a path can be in each state
    reach: tuple[int, int]  # the most states that one arc moves forward, and back
    dense: Floats  # (P, P), padded with zeros, when every pair of states has an arc; else (0, 0)
    dense_by_target: Floats  # its transpose


class Work(NamedTuple):
    """What a pass carries from one piece of a sequence to the next, and its scratch space."""

    ahead: Floats  # (2, 2, N) mantissas and exponents of b·β, for even and for odd frames
    current: Floats  # (N + 1,) posteriors
    following: Floats  # (N,)
    sums: Floats  # (P,)
    scaled: Floats  # (_RECENT, P) b·β on a shared scale
    factors: Floats  # (_RECENT, P) posterior / β on that scale
    pairs: Floats  # (P, P) Σ factors ⊗ scaled; times `dense`, this counts the arcs

    @classmethod
    def of(cls, arcs: Arcs) -> "Work":
        n, p = len(arcs.earliest), len(arcs.dense)
        dense = aligned_zeros(1 + 2 * _RECENT + p, p)
        scaled, factors = dense[1 : 1 + 2 * _RECENT].reshape(2, _RECENT, p)
        carried = np.zeros((2, 2, n)), np.zeros(n + 1), np.zeros(n)
        return cls(*carried, dense[0], scaled, factors, dense[1 + 2 * _RECENT :])


def aligned_zeros(n_rows: int, n_columns: int) -> Floats:
    """Starts on a cache line, as vector loads that straddle two run at half the speed."""
    size = n_rows * n_columns
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size].reshape(n_rows, n_columns)


@inner
def _power_of_two(exponent: float) -> float:
    """2^exponent for a whole exponent of at most 0."""
    steps = -exponent if -exponent < VANISHING_BITS + 1.0 else VANISHING_BITS + 1.0
    power: float = _POWERS_OF_A_HALF[np.uint32(np.int32(steps))]
    return power


@inner
def _split(value: float) -> tuple[float, float]:
    """The mantissa, from 1 to 2, and the exponent of a positive value."""
    bits = np.float64(value).view(np.int64)
    mantissa = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
    return mantissa, float((bits >> 52) - 1023)


@inner
def _along(arcs: Arcs, arc: np.uint32, ahead: Floats) -> tuple[float, float]:
    j = arcs.target[arc]
    return arcs.mantissa[arc] * ahead[0, j], arcs.exponent[arc] + ahead[1, j]


@inner
def _over_arcs(arcs: Arcs, source: np.uint32, ahead: Floats) -> tuple[float, float]:
    """Σ arc × ahead over the arcs that leave `source`, as a mantissa and an exponent."""
    arc, stop = arcs.first[source], arcs.first[np.uint32(source + 1)]
    if arc == stop:
        return 0.0, -np.inf
    total, top = _along(arcs, arc, ahead)
    arc = np.uint32(arc + 1)
    # A 32-bit `while` is neither unrolled nor vectorised, which would cost more than two arcs do.
    while arc < stop:
        term, level = _along(arcs, arc, ahead)
        higher = level if level > top else top
        total = total * _power_of_two(top - higher) + term * _power_of_two(level - higher)
        top, arc = higher, np.uint32(arc + 1)
    return total, top


@inner
def _add_product(vector: Floats, matrix: Floats, out: Floats) -> None:
    """out += vector @ matrix. At these sizes, calling BLAS costs more than the sums do."""
    for group in range(len(vector) // 8):
        i = 8 * group
        a, b, c, d = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
        e, f, g, h = vector[i + 4], vector[i + 5], vector[i + 6], vector[i + 7]
        for j in range(len(out)):
            out[j] += (
                (a * matrix[i, j] + b * matrix[i + 1, j])
                + (c * matrix[i + 2, j] + d * matrix[i + 3, j])
                + (e * matrix[i + 4, j] + f * matrix[i + 5, j])
                + (g * matrix[i + 6, j] + h * matrix[i + 7, j])
            )


@inner
def _over_dense(arcs: Arcs, ahead: Floats, scaled: Floats, sums: Floats) -> float:
    """`_over_arcs` for all states at once, on the scale of the largest value, which it returns."""
    top = -1e308
    for j in range(ahead.shape[1]):
        top = ahead[1, j] if ahead[1, j] > top else top
    for j in range(ahead.shape[1]):
        scaled[j], sums[j] = ahead[0, j] * _power_of_two(ahead[1, j] - top), 0.0
    _add_product(scaled, arcs.dense_by_target, sums)
    return top


@inner
def _clear(ahead: Floats) -> None:
    for j in range(ahead.shape[1]):
        ahead[0, j], ahead[1, j] = 1.0, -np.inf


@inner
def _prune(exponents: Floats, copy: Floats, low: int, high: int, least: float) -> tuple[int, int]:
    """Keep only the cells from `low` to `high` that reach `least`, and return their span."""
    while low < high and not exponents[low] >= least:
        low += 1
    while low < high and not exponents[high - 1] >= least:
        high -= 1
    for column in range(len(exponents)):
        is_kept = (low <= column) & (column < high) & (exponents[column] >= least)
        exponents[column] = copy[column] = exponents[column] if is_kept else -np.inf
    return low, high


@lean_kernel
def backward(
    arcs: Arcs,
    cells: Cells,
    first_frame: int,
    first_state: int,
    is_last: bool,
    beam: float,
    work: Work,
) -> float:
    """Turn emission probabilities b_t(j) into b_t(j)·β_t(j), in place, for a piece of a sequence.

    Cells more than `beam` bits below their frame's best die. The first piece, which comes last,
    returns the log-likelihood.
    """
    mantissa, exponent = cells
    n_frames, n_columns = mantissa.shape
    is_dense, base, shared = len(arcs.dense) > 0, np.uint32(first_state), 0.0
    scaled, sums = work.scaled[0], work.sums
    low, high = 0, n_columns  # No column outside these leads to a cell that the beam kept.

    for back in range(n_frames):
        t = np.uint32(n_frames - 1 - back)
        frame, at_end = first_frame + t, is_last and back == 0
        here, ahead = work.ahead[frame & 1], work.ahead[~frame & 1]
        if back < 2:  # It holds a frame of another piece, which may have had other states.
            _clear(here)
        if is_dense and not at_end:
            shared = _over_dense(arcs, ahead, scaled, sums)

        best = -np.inf
        for column in range(np.uint32(low), np.uint32(high)):
            i = np.uint32(base + column)
            if arcs.earliest[i] > frame:
                total, top = 0.0, -np.inf
            elif at_end:
                total, top = arcs.end_mantissa[i], arcs.end_exponent[i]
            elif is_dense and sums[i] > TRUSTED:
                total, top = sums[i], shared
            else:
                total, top = _over_arcs(arcs, i, ahead)
            total, shift = _split(total * mantissa[t, column])
            top += exponent[t, column] + shift
            mantissa[t, column], exponent[t, column] = here[0, i], here[1, i] = total, top
            best = top if top > best else best

        if beam < np.inf:
            low, high = _prune(exponent[t], here[1, base:], low, high, best - beam)
            low, high = max(low - arcs.reach[0], 0), min(high + arcs.reach[1], n_columns)

    total, top = _over_arcs(arcs, np.uint32(len(arcs.earliest)), work.ahead[first_frame & 1])
    return float(np.log(total) + top * LN2)


@inner
def _flow_densely(arcs: Arcs, ahead: Floats, work: Work, slot: int) -> None:
    """Move on the posteriors that a shared scale can serve, and leave the others in `current`."""
    scaled, sums, factors = work.scaled[slot], work.sums, work.factors[slot]
    _over_dense(arcs, ahead, scaled, sums)
    for i in range(ahead.shape[1]):
        posterior, total = work.current[i], sums[i]
        factors[i] = posterior / total if (total > TRUSTED) & (posterior >= VANISHING) else 0.0
        work.current[i], sums[i] = 0.0 if total > TRUSTED else posterior, 0.0
    _add_product(factors, arcs.dense, sums)
    for j in range(ahead.shape[1]):
        work.following[j] = sums[j] * scaled[j]


@inner
def _add_recent_pairs(work: Work, n_frames: int) -> None:
    for i in range(len(work.following)):
        for slot in range(n_frames, _RECENT):
            work.factors[slot, i] = 0.0
        _add_product(work.factors[:, i], work.scaled, work.pairs[i])


@inner
def _count_pairs(arcs: Arcs, work: Work, weight: float, counts: Floats) -> None:
    n_states = len(work.following)
    for i in range(n_states):
        for j in range(n_states):
            counts[i * n_states + j] += work.pairs[i, j] * arcs.dense[i, j] * weight
            work.pairs[i, j] = 0.0


@lean_kernel
def forward(
    arcs: Arcs,
    cells: Cells,
    first_state: int,
    is_first: bool,
    weight: float,
    counts: Floats,
    work: Work,
) -> None:
    """After `backward`, overwrite the mantissas of a piece with the state posteriors.

    Each arc's expected uses, times `weight`, are added to `counts` (A,).
    """
    mantissa, exponent = cells
    n_frames, n_columns = mantissa.shape
    ahead, current, following = work.ahead[0], work.current, work.following
    n_states, is_dense, base = len(following), len(arcs.dense) > 0, np.uint32(first_state)
    _clear(ahead)
    if is_first:
        for state in range(n_states + 1):
            current[state] = state == n_states
    low, n_sources = np.uint32(0), n_states + 1

    for t in range(n_frames):
        for column in range(n_columns):
            ahead[0, base + column], ahead[1, base + column] = (
                mantissa[t, column],
                exponent[t, column],
            )
        if is_dense:
            slot = t % _RECENT
            _flow_densely(arcs, ahead, work, slot)
            if slot == _RECENT - 1 or t == n_frames - 1:
                _add_recent_pairs(work, slot + 1)

        for source in range(n_sources):
            i = np.uint32(low + source)
            posterior, current[i] = current[i], 0.0
            if posterior < VANISHING:
                continue
            total, top = _over_arcs(arcs, i, ahead)
            factor, arc, stop = posterior / total, arcs.first[i], arcs.first[np.uint32(i + 1)]
            while arc < stop:
                term, level = _along(arcs, arc, ahead)
                flow = term * _power_of_two(level - top) * factor
                following[arcs.target[arc]] += flow
                counts[arc] += weight * flow
                arc = np.uint32(arc + 1)

        for column in range(n_columns):
            mantissa[t, column] = current[base + column] = following[base + column]
            following[base + column] = 0.0
        low, n_sources = base, n_columns

    if is_dense:
        _count_pairs(arcs, work, weight, counts)


@lean_kernel
def whole_sequences(
    arcs: Arcs,
    cells: Cells,
    bounds: Ints,
    weights: Floats,
    beam: float,
    counts: Floats,
    ends: Floats,
    work: Work,
    log_likelihoods: Floats,
) -> None:
    """Run whole sequences, which lie between `bounds` from 0 on, and fill in log-likelihoods.

    With no `counts`, only the backward pass runs. Otherwise the mantissas end as posteriors, zero
    for an impossible sequence, and those of each last frame are added to `ends` (N,).
    """
    zero, whole = int(bounds[0]), len(bounds) > 0  # Literals would compile the passes again.
    for s in range(len(weights)):
        frames = slice(bounds[s], bounds[s + 1])
        piece = Cells(cells.mantissa[frames], cells.exponent[frames])
        log_likelihoods[s] = backward(arcs, piece, zero, zero, whole, beam, work)
        if log_likelihoods[s] == -np.inf:
            piece.mantissa[:] = 0.0
        elif len(counts):
            forward(arcs, piece, zero, whole, weights[s], counts, work)
            for j in range(len(ends)):
                ends[j] += weights[s] * work.current[j]


@lean_kernel
def sum_columns(table: Floats, columns: Ints, out: Floats) -> None:
    """Add each column of `table` to the column of `out` that `columns` names."""
    for t in range(len(table)):
        for i in range(len(columns)):
            if table[t, i] > 0:
                out[t, np.uint64(columns[i])] += table[t, i]
