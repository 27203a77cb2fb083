"""A map from frames to frames, which a step fits and a model applies before every answer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from trellis_hmm.core.data.sequences import Sequences


class Transform(ABC):
    takes_missing: ClassVar[bool] = False

    @abstractmethod
    def apply(self, sequences: Sequences) -> Sequences:
        """Sequences of one speaker may be treated together. Their lengths stay the same."""

    @property
    @abstractmethod
    def widths(self) -> tuple[int, int]:
        """The number of values in a frame, before and after."""

    @abstractmethod
    def check(self, where: str) -> None:
        """Refuse parameters that could not be applied."""


def apply_all(transforms: Iterable[Transform], sequences: Sequences) -> Sequences:
    for transform in transforms:
        sequences = transform.apply(sequences)
    return sequences
