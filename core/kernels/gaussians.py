"""Scores and statistics of Gaussian mixtures, each by two routes.

A Gaussian's log-density is linear in a frame's monomials (x, its second-order terms and 1). The
*product* route uses that: one float32 matrix product gives all scores, and another all moments.
The *direct* route works on x − μ in float64, which is exact however tight and far a Gaussian is.

Frames are `values[rows]`, taken in blocks that stay in the cache. Scores are in bits. `shares`
(blocks, K, BLOCK) holds each component's posterior within its state; when it has a single block,
that one is reused and the shares are not kept.
"""

import math
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.arrays import Floats, Ints, Singles, Values
from trellis_hmm.core.kernels import kernel

BLOCK = 128
NEGLIGIBLE = 1e-8  # A posterior below this adds nothing to the statistics.
_LARGEST_SINGLE = 1e9  # Beyond this many deviations from the centre, float32 could overflow.

_SERIES = tuple(math.log(2) ** n / math.factorial(n) for n in range(12, -1, -1))
_SINGLE_SERIES = tuple(np.float32(term) for term in _SERIES[-7:])


class Monomials(NamedTuple):
    """How frames become monomials: standardised, then [x, x² or x_i·x_j for j ≤ i, 1, zeros]."""

    centre: Floats  # (D,)
    inverse_scale: Floats  # (D,)
    is_full: bool


@kernel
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
    return double * np.int64((np.int64(rounded) + 1023) << 52).view(np.float64)


@kernel
def _mix(scores: Values, offsets: Ints, work: Values, mantissa: Floats, exponent: Floats) -> None:
    """Sum each state's components into a mantissa and an exponent; the scores become shares."""
    top, total = work[0], work[1]
    for j in range(len(offsets) - 1):
        own = scores[offsets[j] - offsets[0] : offsets[j + 1] - offsets[0]]
        for t in range(BLOCK):
            top[t], total[t] = -np.inf, 0
        for k in range(len(own)):
            for t in range(BLOCK):
                top[t] = own[k, t] if own[k, t] > top[t] else top[t]
        for t in range(BLOCK):
            top[t] = np.ceil(top[t])
        for k in range(len(own)):
            for t in range(BLOCK):
                own[k, t] = _exp2(own[k, t] - top[t])
                total[t] += own[k, t]
        for t in range(len(mantissa)):
            mantissa[t, j], exponent[t, j] = total[t], top[t]
        for t in range(BLOCK):
            total[t] = np.float32(1) / total[t]
        for k in range(len(own)):
            for t in range(BLOCK):
                own[k, t] *= total[t]


@kernel
def _expand(values: Values, rows: Ints, monomials: Monomials, out: Singles) -> bool:
    """Fill a row of `out` for each frame. False if one is too far out for float32."""
    centre, inverse_scale, is_full = monomials
    n = np.uint32(len(centre))
    too_far = False
    for t in range(len(rows)):
        row = np.uint64(rows[t])
        for d in range(n):
            x = np.float32((values[row, d] - centre[d]) * inverse_scale[d])
            out[t, d], out[t, n + d] = x, x * x
            too_far |= abs(x) > np.float32(_LARGEST_SINGLE)
        place = np.uint32(n + n)
        if is_full:
            place = n
            for i in range(n):
                x = out[t, i]
                for j in range(np.uint32(i + 1)):
                    out[t, place + j] = x * out[t, j]
                place = np.uint32(place + i + 1)
        out[t, place] = 1
    return not too_far


@kernel
def score_by_product(
    values: Values,
    rows: Ints,
    monomials: Monomials,
    coefficients: Singles,
    offsets: Ints,
    shares: Singles,
    mantissa: Floats,
    exponent: Floats,
) -> bool:
    """Score with `coefficients` (K, P). False if a frame needs the direct route."""
    expanded = np.zeros((BLOCK, coefficients.shape[1]), np.float32)
    work = np.empty((2, BLOCK), np.float32)
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        own = slice(start, start + BLOCK)
        if not _expand(values, rows[own], monomials, expanded):
            return False
        scores = shares[block % len(shares)]
        np.dot(coefficients, expanded.T, scores)
        _mix(scores, offsets, work, mantissa[own], exponent[own])
    return True


@kernel
def score_directly(
    values: Values,
    rows: Ints,
    means: Floats,
    whitening: Floats,
    constants: Floats,
    offsets: Ints,
    shares: Floats,
    mantissa: Floats,
    exponent: Floats,
) -> None:
    """Score by constant − |whitening·(x − μ)|². Whitening is (K, D, D), or (K, D, 1)."""
    n_components, dimension = means.shape
    frames, work = np.zeros((dimension, BLOCK)), np.empty((2, BLOCK))
    residuals, whitened = np.empty((dimension, BLOCK)), np.empty((dimension, BLOCK))
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        own = slice(start, start + BLOCK)
        for t, row in enumerate(rows[own]):
            for d in range(dimension):
                frames[d, t] = values[row, d]
        scores = shares[block % len(shares)]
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
        _mix(scores, offsets, work, mantissa[own], exponent[own])


@kernel
def weigh_shares(shares: Values, offsets: Ints, occupancy: Floats, weights: Floats) -> int:
    """Multiply shares by their state's posterior (T, N) and the frame's weight (T,), in place.

    Negligible posteriors become 0. Returns how many do not.
    """
    posterior, weight = np.zeros((2, BLOCK), shares.dtype)
    negligible, zero = shares.dtype.type(NEGLIGIBLE), shares.dtype.type(0)
    n_active = 0
    for block in range(len(shares)):
        start = np.uint64(block * BLOCK)
        n = np.uint64(min(BLOCK, len(weights) - block * BLOCK))
        weight[:], posterior[:] = 0, 0
        for t in range(n):
            weight[t] = weights[start + t]
        for j in range(len(offsets) - 1):
            for t in range(n):
                value = occupancy[start + t, j]
                posterior[t] = value if value > NEGLIGIBLE else 0.0
            own = shares[block, offsets[j] - offsets[0] : offsets[j + 1] - offsets[0]]
            for k in range(len(own)):
                count = np.int32(0)
                for u in range(BLOCK):
                    joint = own[k, u] * posterior[u]
                    own[k, u] = joint * weight[u] if joint > negligible else zero
                    count = np.int32(count + (joint > negligible))
                n_active += count
    return n_active


@kernel
def accumulate_by_product(
    values: Values, rows: Ints, monomials: Monomials, posteriors: Singles, moments: Floats
) -> None:
    """Add the monomials, weighted by `posteriors` (blocks, K, BLOCK), to `moments` (K, P)."""
    expanded = np.zeros((BLOCK, moments.shape[1]), np.float32)
    partial = np.empty(moments.shape, np.float32)
    for block, start in enumerate(range(0, len(rows), BLOCK)):
        _expand(values, rows[start : start + BLOCK], monomials, expanded)
        np.dot(posteriors[block], expanded, partial)
        for k in range(moments.shape[0]):
            for p in range(moments.shape[1]):
                moments[k, p] += partial[k, p]


@kernel
def accumulate_directly(
    values: Values,
    rows: Ints,
    means: Floats,
    posteriors: Values,
    occupancy: Floats,
    first: Floats,
    second: Floats,
) -> None:
    """Add the weighted moments of x − μ, visiting only non-zero posteriors.

    `second` is (K, D, D), or (K, 1, D) for diagonal covariances.
    """
    n_components, dimension = means.shape
    active = np.empty(BLOCK + 1, np.uint32)
    residuals, weighted = np.empty((BLOCK, dimension)), np.empty((BLOCK, dimension))
    scatter = np.empty(second.shape[1:])
    for block in range(len(posteriors)):
        for k in range(n_components):
            n_active = np.uint32(0)
            for t in range(BLOCK):
                active[n_active] = t
                n_active = np.uint32(n_active + (posteriors[block, k, t] != 0))
            for n in range(n_active):
                weight = np.float64(posteriors[block, k, active[n]])
                row = np.uint64(rows[block * BLOCK + active[n]])
                occupancy[k] += weight
                if len(scatter) == 1:
                    for d in range(dimension):
                        residual = values[row, d] - means[k, d]
                        first[k, d] += weight * residual
                        second[k, 0, d] += weight * residual * residual
                    continue
                for d in range(dimension):
                    residuals[n, d] = values[row, d] - means[k, d]
                    weighted[n, d] = weight * residuals[n, d]
                    first[k, d] += weighted[n, d]
            if len(scatter) > 1 and n_active:
                np.dot(weighted[:n_active].T, residuals[:n_active], scatter)
                for d in range(dimension):
                    for e in range(dimension):
                        second[k, d, e] += scatter[d, e]
