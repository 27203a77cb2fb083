"""Affine maps of the frames: one for everyone, as LDA and MLLT give, or one for each speaker."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trellis_hmm.core.base.arrays import LARGEST_VALUE, Floats, Values
from trellis_hmm.core.base.checks import check_range, check_shape
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.transforms.transform import Transform


@dataclass(frozen=True, eq=False)
class Affine(Transform):
    """Splices the first `n_columns` of each frame and its neighbours, then maps them."""

    matrix: Floats  # (outputs, (2·context + 1)·n_columns + 1); the last column is the offset
    n_inputs: int
    n_columns: int
    context: int = 0  # frames on each side

    kind: ClassVar[str] = "affine"

    def apply(self, sequences: Sequences) -> Sequences:
        return sequences.mapped(
            lambda _, frames: affine(
                self.matrix, spliced(frames[:, : self.n_columns], self.context)
            )
        )

    @property
    def widths(self) -> tuple[int, int]:
        return self.n_inputs, len(self.matrix)

    def check(self, where: str) -> None:
        if self.n_columns > self.n_inputs:
            raise InvalidInput(f"{where} splices {self.n_columns} columns of {self.n_inputs}")
        shape = len(self.matrix), (2 * self.context + 1) * self.n_columns + 1
        check_shape(self.matrix, shape, f"{where}: matrix")
        check_range(self.matrix, -1e100, 1e100, f"{where}: matrix")


@dataclass(frozen=True, eq=False)
class SpeakerMaps(Transform):
    """Of particular speakers, so no model stores them. Any other speaker is left alone."""

    matrices: Mapping[int, Floats]  # (D + 1, D + 1) each, acting on [x, 1]
    width: int

    def apply(self, sequences: Sequences) -> Sequences:
        speakers = sequences.speaker_numbers.tolist()
        return sequences.mapped(lambda index, frames: affine(self.of(speakers[index])[:-1], frames))

    def of(self, speaker: int) -> Floats:
        return self.matrices.get(speaker, np.eye(self.width + 1))

    def after(self, first: "SpeakerMaps") -> "SpeakerMaps":
        speakers = sorted({*self.matrices, *first.matrices})
        return SpeakerMaps({s: self.of(s) @ first.of(s) for s in speakers}, self.width)

    @property
    def inverse(self) -> "SpeakerMaps":
        inverses = {s: np.linalg.inv(m).astype(np.float64) for s, m in self.matrices.items()}
        return SpeakerMaps(inverses, self.width)

    @property
    def widths(self) -> tuple[int, int]:
        return self.width, self.width

    def check(self, where: str) -> None:
        raise InvalidInput(f"{where} belongs to the training speakers, and not in a model")


def spliced(frames: Values, context: int) -> Values:
    """Each frame beside its neighbours, earliest first. The first and last frames repeat."""
    times = np.arange(len(frames))[:, None] + np.arange(-context, context + 1)
    side_by_side: Values = frames[np.clip(times, 0, len(frames) - 1)].reshape(len(frames), -1)
    return side_by_side


def affine(matrix: Floats, frames: Values) -> Floats:
    mapped: Floats = frames @ matrix[:, :-1].T + matrix[:, -1]
    return np.clip(mapped, -LARGEST_VALUE, LARGEST_VALUE, out=mapped)
