"""Principal component analysis (PCA), which narrows a neural front end's frames for the HMMs."""

from dataclasses import dataclass, replace

import numpy as np

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Floats, Singles, Values
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences

_SAMPLE_FRAMES = 20_000


@dataclass(frozen=True, eq=False)
class Pca:
    """The front end's first `n_pooled` rows are no frames: they summarise the whole recording."""

    centre: Floats  # (width,)
    axes: Floats  # (width, D)

    @classmethod
    def fit(cls, raw: Sequences, n_pooled: int, dimension: int) -> "Pca":
        """On the standardised frames."""
        frames = Sequences(raw.values, raw.starts + n_pooled, raw.lengths - n_pooled, raw.weights)
        sample = frames.sample(_SAMPLE_FRAMES)
        centre, scale = sample.mean(axis=0), np.maximum(sample.std(axis=0), 1e-6)
        sample = (sample - centre) / scale
        with serial_blas():
            _, axes = np.linalg.eigh(sample.T @ sample)
        return cls(centre, axes[:, ::-1][:, :dimension] / scale[:, None])

    def project(self, rows: Values, n_pooled: int) -> tuple[Singles, Singles]:
        """One recording's narrow frames, and its pooled vector."""
        frames = (rows[n_pooled:] - self.centre) @ self.axes
        return frames.astype(np.float32), rows[:n_pooled].ravel()

    def apply(self, raw: Sequences, n_pooled: int) -> Sequences:
        with serial_blas():
            frames, pooled = zip(*(self.project(rows, n_pooled) for rows in raw), strict=True)
        packed = Sequences.pack(frames, raw.weights)
        return replace(packed, speakers=raw.speakers, pooled=np.array(pooled))


def frames_of(raw: Sequences, front_end: FrontEnd | None, pca: Pca | None) -> Sequences:
    """`front_end` is the one that made `raw`, if it came from audio."""
    return pca.apply(raw, front_end.n_pooled_rows) if front_end and pca else raw
