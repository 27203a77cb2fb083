"""Transforms for frames that come from a table, and so have had no front end."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.transforms.transform import Transform

MOST_DELTAS = 2


@dataclass(frozen=True, eq=False)
class SensorFeatures(Transform):
    """Standardises each sequence by its own mean and deviation, and then appends slopes."""

    n_columns: int
    standardise: bool
    deltas: int  # 1 for the slopes, 2 for their slopes too

    kind: ClassVar[str] = "sensor"
    takes_missing: ClassVar[bool] = True

    def apply(self, sequences: Sequences) -> Sequences:
        def features(_: int, frames: Values) -> Values:
            parts = [_standardised(frames) if self.standardise else frames.astype(np.float64)]
            for _ in range(self.deltas):
                parts.append(_slopes(parts[-1]))
            return np.hstack(parts)

        return sequences.mapped(features)

    @property
    def widths(self) -> tuple[int, int]:
        return self.n_columns, self.n_columns * (1 + self.deltas)

    def check(self, where: str) -> None:
        if not 0 <= self.deltas <= MOST_DELTAS:
            raise InvalidInput(f"{where}: deltas is {self.deltas}, not from 0 to {MOST_DELTAS}")


def _standardised(frames: Values) -> Floats:
    """A column that stays the same becomes 0, and a missing value stays missing."""
    is_known = ~np.isnan(frames)
    counts = np.maximum(is_known.sum(axis=0), 1)
    shifted = frames.astype(np.float64) - np.fmin.reduce(frames)  # Exact if it is constant.
    residuals = shifted - np.nansum(shifted, axis=0) / counts
    deviations = np.sqrt(np.nansum(residuals**2, axis=0) / counts)
    scaled: Floats = residuals / np.where(deviations > 0, deviations, 1.0)
    return scaled


def _slopes(frames: Floats) -> Floats:
    """By regression over two frames on either side, with the first and last frames repeated.

    Beside a gap, the regression is over the values that remain. A missing value has no slope.
    """
    padded = np.pad(frames, ((2, 2), (0, 0)), mode="edge")
    slopes: Floats = (padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / 10
    is_missing = np.isnan(frames)
    rows, columns = np.nonzero(np.isnan(slopes) & ~is_missing)
    windows = padded[rows[:, None] + np.arange(5), columns[:, None]]
    times = np.where(np.isnan(windows), np.nan, np.arange(5))
    times -= np.nanmean(times, axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):  # A value with no neighbour gives 0 / 0.
        slopes[rows, columns] = np.nansum(times * windows, axis=1) / np.nansum(times**2, axis=1)
    slopes[is_missing] = np.nan
    return slopes
