"""Scores and statistics of Gaussian mixtures, each by two routes.

A Gaussian's log-density is linear in a frame's monomials (x, its second-order terms and 1). The
*product* route uses that: one float32 matrix product gives all scores, and another all moments.
The *direct* route works on x − μ in float64, which is exact however tight and far a Gaussian is.

Frames are `values[rows]`, taken in blocks that stay in the cache. Scores are in bits. The
`responsibilities` (blocks, K, BLOCK) are each component's posterior within its state; if there is a
single block of them, it is reused and they are not kept.
"""

import math
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Singles, Values
from trellis_hmm.core.base.compiled import inner, kernel

BLOCK = 128
NEGLIGIBLE = 1e-8  # A posterior below this adds nothing to the statistics.
LANES = 16  # Loops over a multiple of this leave no remainder in any vector unit.
_BLAS_FROM_COMPONENTS = 12  # With fewer, BLAS spends most of its time on copying.
_BLAS_FROM_DENSITY = 0.4  # With fewer non-zero posteriors, visiting them is quicker.
_LARGEST_SINGLE = 1e9  # Beyond this many deviations from the centre, float32 could overflow.

_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(12, -1, -1))
_SINGLE_SERIES = tuple(np.float32(term) for term in _SERIES[-7:])


class Monomials(NamedTuple):
    """How frames become monomials: standardised, then [x, x·roll(x, −s) for each s, 1, zeros]."""

    centre: Floats  # (D,)
    inverse_scale: Floats  # (D,)
    n_shifts: int  # 1 gives the squares, and D // 2 + 1 every pair of dimensions


@kernel
def _aligned_zeros(shape: tuple[int, int]) -> Singles:
    """Starts on a cache line, as vector loads that straddle two run at half the speed."""
    size = shape[0] * shape[1]
    spare = np.zeros(size + LANES, np.float32)
    start = -np.int64(spare.ctypes.data) % 64 // 4
    return spare[start : start + size].reshape(shape)


@inner
def _exp2(x: float) -> float:
    """2^x for x ≤ 0, to the precision of x's type. Unlike a call to libm, it vectorises."""
    if isinstance(x, np.float32):
        x = x if x > np.float32(-100) else np.float32(-100)
        whole = np.rint(x)
        single = np.float32(0)
        for term in _SINGLE_SERIES:
            single = single * (x - whole) + term
        return single * np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    x = x if x > -500.0 else -500.0
    rounded = np.rint(x)
    double = 0.0
    for coefficient in _SERIES:
        double = double * (x - rounded) + coefficient
    return double * np.int64((np.int32(rounded) + 1023) << 52).view(np.float64)


@inner
def _mix(
    scores: Values, level: float, offsets: Ints, work: Values, mantissa: Floats, exponent: Floats
) -> None:
    """Sum each state's components into a mantissa and an exponent, and leave responsibilities."""
    top, total = work[0], work[1]
    for j in range(len(offsets) - 1):
        state_scores = scores[offsets[j] - offsets[0] : offsets[j + 1] - offsets[0]]
        for t in range(BLOCK):
            top[t], total[t] = -np.inf, 0
        for k in range(len(state_scores)):
            for t in range(BLOCK):
                top[t] = state_scores[k, t] if state_scores[k, t] > top[t] else top[t]
        for t in range(BLOCK):
            top[t] = np.ceil(top[t])
        for k in range(len(state_scores)):
            for t in range(BLOCK):
                state_scores[k, t] = _exp2(state_scores[k, t] - top[t])
                total[t] += state_scores[k, t]
        for t in range(len(mantissa)):
            mantissa[t, j], exponent[t, j] = total[t], top[t] + level
        for t in range(BLOCK):
            total[t] = np.float32(1) / total[t]
        for k in range(len(state_scores)):
            for t in range(BLOCK):
                state_scores[k, t] *= total[t]


@inner
def _expand(values: Values, rows: Ints, monomials: Monomials, twice: Singles, out: Singles) -> bool:
    """Fill a row of `out` for each frame. False if one is too far out for float32."""
    centre, inverse_scale, n_shifts = monomials
    n = np.uint32(len(centre))
    too_far: np.bool_ = np.bool_(False)
    for t in range(len(rows)):
        row = np.uint64(rows[t])
        for d in range(n):
            x = np.float32((values[row, d] - centre[d]) * inverse_scale[d])
            out[t, d], out[t, n + d] = x, x * x
            too_far |= abs(x) > np.float32(_LARGEST_SINGLE)
        if n_shifts > 1:
            for d in range(n):
                twice[0, d] = twice[1, d] = twice[1, n + d] = out[t, d]
            # Each run overshoots with zeros, which the next one overwrites.
            for shift in range(np.uint32(1), np.uint32(n_shifts)):
                place = np.uint64((shift + 1) * n)
                for e in range(np.uint64((n + LANES - 1) // LANES * LANES)):
                    out[t, place + e] = twice[0, e] * twice[1, shift + e]
        out[t, (n_shifts + 1) * n] = 1
    return not too_far


@inner
def _dot_rows(coefficients: Singles, expanded: Singles, scores: Singles) -> None:
    """coefficients @ expanded.T, four frames at a time."""
    for group in range(BLOCK // 4):
        t = 4 * group
        for k in range(len(coefficients)):
            a = b = c = d = np.float32(0)
            for p in range(expanded.shape[1]):
                factor = coefficients[k, p]
                a, b = a + factor * expanded[t, p], b + factor * expanded[t + 1, p]
                c, d = c + factor * expanded[t + 2, p], d + factor * expanded[t + 3, p]
            scores[k, t], scores[k, t + 1], scores[k, t + 2], scores[k, t + 3] = a, b, c, d


@kernel
def score_by_product(
    values: Values,
    rows: Ints,
    monomials: Monomials,
    coefficients: Singles,
    level: float,
    offsets: Ints,
    responsibilities: Singles,
    mantissa: Floats,
    exponent: Floats,
) -> bool:
    """Score by `level` + `coefficients` (K, P). False if a frame needs the direct route."""
    expanded = _aligned_zeros((BLOCK, coefficients.shape[1]))
    work = _aligned_zeros((2, BLOCK))
    twice = _aligned_zeros((2, 2 * values.shape[1] + LANES))
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        here = slice(start, start + BLOCK)
        if not _expand(values, rows[here], monomials, twice, expanded):
            return False
        scores = responsibilities[block % len(responsibilities)]
        if len(coefficients) < _BLAS_FROM_COMPONENTS:
            _dot_rows(coefficients, expanded, scores)
        else:
            np.dot(coefficients, expanded.T, scores)
        _mix(scores, level, offsets, work, mantissa[here], exponent[here])
    return True


@kernel
def score_directly(
    values: Values,
    rows: Ints,
    means: Floats,
    whitening: Floats,
    constants: Floats,
    offsets: Ints,
    responsibilities: Floats,
    mantissa: Floats,
    exponent: Floats,
) -> None:
    """Score by constant − |whitening·(x − μ)|². Whitening is (K, D, D), or (K, D, 1)."""
    n_components, dimension = means.shape
    frames, work = np.zeros((dimension, BLOCK)), np.zeros((2, BLOCK))
    residuals, whitened = np.zeros((dimension, BLOCK)), np.zeros((dimension, BLOCK))
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        here = slice(start, start + BLOCK)
        for t, row in enumerate(rows[here]):
            for d in range(dimension):
                frames[d, t] = values[row, d]
        scores = responsibilities[block % len(responsibilities)]
        for k in range(n_components):
            constant = constants[k]
            for t in range(BLOCK):
                scores[k, t] = constant
            if whitening.shape[2] == 1:
                for d in range(dimension):
                    mean, factor = means[k, d], whitening[k, d, 0]
                    for t in range(BLOCK):
                        z = (frames[d, t] - mean) * factor
                        scores[k, t] -= z * z
                continue
            for d in range(dimension):
                mean = means[k, d]
                for t in range(BLOCK):
                    residuals[d, t] = frames[d, t] - mean
            np.dot(whitening[k], residuals, whitened)
            for d in range(dimension):
                for t in range(BLOCK):
                    scores[k, t] -= whitened[d, t] * whitened[d, t]
        _mix(scores, np.float64(0), offsets, work, mantissa[here], exponent[here])


@inner
def _weigh(
    responsibilities: Values,
    offsets: Ints,
    occupancy: Floats,
    weights: Floats,
    work: Values,
    counts: Ints,
) -> None:
    """Multiply a block's responsibilities by the state's posterior and the frame's weight.

    Negligible posteriors become 0, and `counts` (K,) receives how many do not.
    """
    posterior, weight = work[0], work[1]
    negligible, zero = responsibilities.dtype.type(NEGLIGIBLE), responsibilities.dtype.type(0)
    for t in range(BLOCK):
        weight[t], posterior[t] = weights[t] if t < len(weights) else 0, 0
    for j in range(len(offsets) - 1):
        for t in range(len(weights)):
            posterior[t] = occupancy[t, j] if occupancy[t, j] > NEGLIGIBLE else 0.0
        for k in range(np.uint64(offsets[j] - offsets[0]), np.uint64(offsets[j + 1] - offsets[0])):
            count = np.int32(0)
            for t in range(BLOCK):
                joint = responsibilities[k, t] * posterior[t]
                responsibilities[k, t] = joint * weight[t] if joint > negligible else zero
                count = np.int32(count + (joint > negligible))
            counts[k] = count


@inner
def _find_active(posteriors: Values, active: Ints) -> int:
    """List the frames of a block whose posterior is not 0, and return their number."""
    count = np.uint64(0)
    for t in range(BLOCK):
        active[count] = t
        count += np.uint64(posteriors[t] != 0)
    return int(np.int64(count))


@inner
def _add_rows(weights: Singles, expanded: Singles, active: Ints, out: Singles) -> None:
    """weights @ expanded, visiting only non-zero weights, four at a time."""
    count, zero = _find_active(weights, active), np.float32(0)
    for p in range(len(out)):
        out[p] = 0
    for n in range(0, count, 4):
        r, s = np.uint64(active[n]), np.uint64(active[n + 1])
        t, u = np.uint64(active[n + 2]), np.uint64(active[n + 3])
        a, b = weights[r], weights[s] if n + 1 < count else zero
        c, d = weights[t] if n + 2 < count else zero, weights[u] if n + 3 < count else zero
        for p in range(len(out)):
            pair = a * expanded[r, p] + b * expanded[s, p]
            out[p] += pair + c * expanded[t, p] + d * expanded[u, p]


@kernel
def accumulate_by_product(
    values: Values,
    rows: Ints,
    monomials: Monomials,
    components: Ints,
    offsets: Ints,
    responsibilities: Singles,
    occupancy: Floats,
    weights: Floats,
    moments: Floats,
) -> None:
    """Add the monomials, weighted by each component's posterior, to `moments[components]`."""
    n_components, n_terms = len(components), moments.shape[1]
    expanded = _aligned_zeros((BLOCK, n_terms))
    partial = _aligned_zeros((n_components, n_terms))
    work = _aligned_zeros((2, BLOCK))
    twice = _aligned_zeros((2, 2 * values.shape[1] + LANES))
    counts, active = np.zeros(n_components, np.int64), np.zeros(BLOCK + 4, np.int64)
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        here, posteriors = slice(start, start + BLOCK), responsibilities[block]
        _weigh(posteriors, offsets, occupancy[here], weights[here], work, counts)
        _expand(values, rows[here], monomials, twice, expanded)
        density = counts.sum() / posteriors.size
        by_blas = n_components >= _BLAS_FROM_COMPONENTS and density > _BLAS_FROM_DENSITY
        if by_blas:
            np.dot(posteriors, expanded, partial)
        for k in range(n_components):
            if counts[k]:
                if not by_blas:
                    _add_rows(posteriors[k], expanded, active, partial[k])
                total = moments[components[k]]
                for p in range(n_terms):
                    total[p] += partial[k, p]


@kernel
def accumulate_directly(
    values: Values,
    rows: Ints,
    means: Floats,
    components: Ints,
    offsets: Ints,
    responsibilities: Floats,
    occupancy: Floats,
    weights: Floats,
    mass: Floats,
    first: Floats,
    second: Floats,
) -> None:
    """The same for the moments of x − μ. `second` is (K, D, D), or (K, 1, D) for diagonals."""
    n_components, dimension = len(components), means.shape[1]
    counts, active = np.zeros(n_components, np.int64), np.zeros(BLOCK + 1, np.int64)
    is_full, work = second.shape[1] > 1, np.zeros((2, BLOCK))
    residuals, weighted = np.zeros((BLOCK, dimension)), np.zeros((BLOCK, dimension))
    scatter = np.zeros((second.shape[1], dimension))
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        here, posteriors = slice(start, start + BLOCK), responsibilities[block]
        _weigh(posteriors, offsets, occupancy[here], weights[here], work, counts)
        for i in range(n_components):
            n_active = _find_active(posteriors[i], active) if counts[i] else 0
            k, total = np.uint64(components[i]), 0.0
            for n in range(n_active):
                weight, row = posteriors[i, active[n]], np.uint64(rows[start + active[n]])
                total += weight
                if is_full:
                    for d in range(dimension):
                        residual = values[row, d] - means[k, d]
                        residuals[n, d], weighted[n, d] = residual, weight * residual
                        first[k, d] += weight * residual
                else:
                    for d in range(dimension):
                        residual = values[row, d] - means[k, d]
                        first[k, d] += weight * residual
                        second[k, 0, d] += weight * residual * residual
            mass[k] += total
            if is_full and n_active:
                np.dot(weighted[:n_active].T, residuals[:n_active], scatter)
                for d in range(dimension):
                    for e in range(dimension):
                        second[k, d, e] += scatter[d, e]
