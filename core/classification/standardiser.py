"""Standard scores, clipped so that one wild value cannot decide."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Values

_FARTHEST = 4.0  # in standard deviations


@dataclass(frozen=True, eq=False)
class Standardiser:
    centre: Floats  # (F,)
    scale: Floats  # (F,)

    @classmethod
    def fit(cls, vectors: Values) -> "Standardiser":
        centre = vectors.mean(axis=0, dtype=np.float64)
        scale = vectors.std(axis=0, dtype=np.float64)
        varies = scale > 1e-6 * np.maximum(np.abs(centre), 1e-30)
        return cls(centre, np.where(varies, scale, np.maximum(np.abs(centre), 1.0)))

    def apply(self, vectors: Values, farthest: float = _FARTHEST) -> Floats:
        scores: Floats = np.clip((vectors - self.centre) / self.scale, -farthest, farthest)
        return scores
