"""A matrix of probabilities as shaded cells."""

import math
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats

_SHADES = 8
_MOST_CELLS = 100  # along a side


class HeatMap(NamedTuple):
    shape: tuple[int, int]  # of the matrix
    rows: int  # as drawn
    columns: int
    paths: dict[int, str]  # the cells of each shade

    @property
    def is_pooled(self) -> bool:
        return self.shape != (self.rows, self.columns)


def shade(share: float) -> int:
    """0 only for nothing at all, so that a rare event still shows."""
    return math.ceil(_SHADES * min(share, 1))


def heat_map(matrix: Floats) -> HeatMap:
    """Shades are relative to the largest value. In a large matrix a cell is a block's largest."""
    pooled = matrix
    for axis, size in enumerate(matrix.shape):
        starts = np.arange(0, size, math.ceil(size / _MOST_CELLS))
        pooled = np.maximum.reduceat(pooled, starts, axis=axis)
    largest = float(pooled.max())
    cells: dict[int, list[str]] = {}
    for row, column in np.argwhere(pooled > 0).tolist():
        cells.setdefault(shade(pooled[row, column] / largest), []).append(
            f"M{column} {row}h1v1h-1z"
        )
    paths = {level: "".join(squares) for level, squares in cells.items()}
    return HeatMap((matrix.shape[0], matrix.shape[1]), pooled.shape[0], pooled.shape[1], paths)
