"""Cepstral mean and variance normalisation (CMVN), for each speaker."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trellis_hmm.core.base.arrays import LARGEST_VALUE, Floats, Ints, Values
from trellis_hmm.core.base.checks import check_range, check_shape
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.transforms.transform import Transform

_SAMPLE_FRAMES = 1024
_FARTHEST = 20.0  # In robust deviations, so that one wild frame cannot move a speaker.


@dataclass(frozen=True, eq=False)
class Cmvn(Transform):
    """Gives every speaker the mean of the training data, and perhaps its variance."""

    mean: Floats  # (D,)
    variance: Floats | None  # (D,)
    reach: Floats  # (D,) a frame counts as if no farther than this from the mean
    tau: float  # frames' worth of trust that a speaker is average, which steadies a short clip

    kind: ClassVar[str] = "cmvn"

    @classmethod
    def fit(cls, sequences: Sequences, spread: Floats, variances: bool, tau: float) -> "Cmvn":
        origin, reach = np.median(sequences.sample(_SAMPLE_FRAMES), axis=0), _FARTHEST * spread
        _, counts, first, second = _moments(sequences, origin, reach)
        shifts = first / counts[:, None]
        within = np.maximum(second - first * shifts, 0.0).sum(axis=0) / counts.sum()
        return cls(
            origin + first.sum(axis=0) / counts.sum(), within if variances else None, reach, tau
        )

    def apply(self, sequences: Sequences) -> Sequences:
        speakers, counts, first, second = _moments(sequences, self.mean, self.reach)
        trusted = (counts + self.tau)[:, None]
        shifts, scales = first / trusted, np.ones(first.shape)
        if self.variance is not None:
            spread = (second + self.tau * self.variance) / trusted - shifts**2
            varies = (spread > 0) & (self.variance > 0)
            scales = np.sqrt(np.divide(self.variance, spread, out=scales, where=varies))

        def normalise(index: int, frames: Values) -> Values:
            speaker = speakers[index]
            moved: Floats = self.mean + (frames - self.mean - shifts[speaker]) * scales[speaker]
            return moved

        return sequences.mapped(normalise)

    @property
    def widths(self) -> tuple[int, int]:
        return len(self.mean), len(self.mean)

    def check(self, where: str) -> None:
        check_shape(self.mean, (len(self.mean),), f"{where}: mean")
        check_range(self.mean, -LARGEST_VALUE, LARGEST_VALUE, f"{where}: mean")
        check_shape(self.reach, self.mean.shape, f"{where}: reach")
        check_range(self.reach, 0, 100 * LARGEST_VALUE, f"{where}: reach")
        if self.variance is not None:
            check_shape(self.variance, self.mean.shape, f"{where}: variance")
            check_range(self.variance, 0, 4 * LARGEST_VALUE**2, f"{where}: variance")


def _moments(
    sequences: Sequences, centre: Floats, reach: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """Each sequence's speaker; and each speaker's count and moments of frames about `centre`."""
    speakers = np.unique(sequences.speaker_numbers, return_inverse=True)[1]
    counts = np.bincount(speakers, sequences.lengths).astype(np.float64)
    first, second = np.zeros((2, len(counts), len(centre)))
    for speaker, frames in zip(speakers, sequences, strict=True):
        residuals = np.clip(frames - centre, -reach, reach)
        first[speaker] += residuals.sum(axis=0)
        second[speaker] += (residuals**2).sum(axis=0)
    return speakers, counts, first, second
