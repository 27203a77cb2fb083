"""Names for the array types that the engine passes around. Time is always the first axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Values = NDArray[Any]
"""Observations: frames as (T, D) float32 or float64, or symbols as (T,) int64."""


LARGEST_VALUE = 1e30  # Squares and their sums stay far inside float64.


def offsets_of(sizes: Ints) -> Ints:
    """Where each of several consecutive runs begins, and where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def run_edges(path: Ints) -> list[int]:
    """Where each run of one state begins, and where the last one ends."""
    return [*np.flatnonzero(np.diff(path, prepend=-1)).tolist(), len(path)]


def normalised_rows(counts: Floats, fallback: Floats) -> Floats:
    """Each row over its sum; a row of zeros comes from `fallback`."""
    totals = counts.sum(axis=1, keepdims=True)
    rows: Floats = np.divide(counts, totals, out=np.array(fallback, np.float64), where=totals > 0)
    return rows


def filled(frames: Floats) -> Floats:
    """With each NaN replaced by its column's median, or by 0 in a column that has no value."""
    is_missing = np.isnan(frames)
    if not is_missing.any():
        return frames
    medians = np.nanmedian(np.where(is_missing.all(axis=0), 0.0, frames), axis=0)
    return np.where(is_missing, medians, frames)


def draw_indices(probabilities: Floats, uniforms: Floats) -> Ints:
    """One index for each of `uniforms`, by the inverse of the cumulative distribution."""
    passed = np.cumsum(probabilities)
    indices: Ints = passed.searchsorted(uniforms * passed[-1], side="right")
    return indices
