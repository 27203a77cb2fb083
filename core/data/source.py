"""The data of a training or an evaluation, as the engine sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.data.examples import Description, Kind, Names


@dataclass(frozen=True, slots=True)
class Entry:
    description: Description
    digest: str  # equal for equal content, whatever its name
    sample_rate: int | None = None  # audio only
    copy: int = 0  # from 1 for the same recording at another speed


class Source(Protocol):
    """A fixed list of examples of one kind, whose content is loaded on demand."""

    @property
    def kind(self) -> Kind: ...

    @property
    def columns(self) -> Names | None: ...

    @property
    def entries(self) -> Sequence[Entry]: ...

    def load(self, index: int, front_end: FrontEnd | None) -> Values:
        """The frames or symbols of one entry; audio goes through `front_end`. Thread-safe."""
