"""A front end's output, divided into what the HMMs take and what describes each whole sequence."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Floats, Ints, Singles, Values
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences

_SAMPLE_FRAMES = 20_000


@dataclass(frozen=True, eq=False)
class Pca:
    """Takes a neural front end's wide frames to their principal components."""

    centre: Floats  # (width,)
    axes: Floats  # (width, D)


@dataclass(frozen=True, eq=False)
class Observations:
    sequences: Sequences
    pooled: Singles | None = None  # (S, F), from a neural front end

    def select(self, which: Ints | slice) -> "Observations":
        pooled = None if self.pooled is None else self.pooled[which]
        return Observations(self.sequences.select(which), pooled)


def observe(raw: Sequences, front_end: FrontEnd | None, pca: Pca | None) -> Observations:
    if front_end is None or pca is None:
        return Observations(raw)
    with serial_blas():
        frames, pooled = zip(*(divide(rows, front_end, pca) for rows in raw), strict=True)
    return Observations(Sequences.pack(frames, raw.weights), np.array(pooled))


def divide(rows: Values, front_end: FrontEnd, pca: Pca) -> tuple[Singles, Singles]:
    """One recording's reduced frames and its pooled vector."""
    n_pooled = front_end.n_pooled_rows
    frames = (rows[n_pooled:] - pca.centre) @ pca.axes
    return frames.astype(np.float32), rows[:n_pooled].ravel()


def fit_pca(raw: Sequences, front_end: FrontEnd | None) -> Pca | None:
    """Principal components of the standardised frames, if the front end's need reducing."""
    if front_end is None or not (n_pooled := front_end.n_pooled_rows):
        return None
    frames = Sequences(raw.values, raw.starts + n_pooled, raw.lengths - n_pooled, raw.weights)
    owners, places = frames.thinned(_SAMPLE_FRAMES)
    sample = frames.values[frames.starts[owners] + places].astype(np.float64)
    centre, scale = sample.mean(axis=0), np.maximum(sample.std(axis=0), 1e-6)
    sample = (sample - centre) / scale
    with serial_blas():
        _, axes = np.linalg.eigh(sample.T @ sample)
    return Pca(centre, axes[:, ::-1][:, : front_end.dimension] / scale[:, None])
