"""The data of a training or an evaluation, as the engine sees it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.data.examples import Description, Kind, Names
from trellis_hmm.core.data.named import Named


@dataclass(frozen=True, slots=True)
class Entry:
    description: Description
    digest: str  # equal for equal content, whatever its name
    sample_rate: int | None = None  # audio only
    copy: int = 0  # from 1 for the same recording at another speed
    aliases: tuple[str, ...] = ()  # the digests of a recording's samples, and of its files
    alphabet: Names | None = None  # by which `load` numbers its symbols
    state_names: Names | None = None  # by which `known_states` numbers them
    states: Named | None = field(default=None, compare=False)  # once it is in a corpus

    @property
    def digests(self) -> list[str]:
        """All that its content is known by, in this source or in any other."""
        return list(dict.fromkeys([self.digest, *self.aliases]))


def entries_of(
    items: Sequence[tuple[Entry, str | None]], elsewhere: Iterable[tuple[str, str]] = ()
) -> list[Entry]:
    """Give recordings with equal samples one digest: the least of their files'.

    `items` are entries under the digests of their files, each with that of its samples, if any.
    `elsewhere` has the same two digests for other files, which then count as aliases.
    """
    files: dict[str, set[str]] = defaultdict(set)
    for entry, samples in items:
        if samples:
            files[samples].add(entry.digest)
    least = {samples: min(digests) for samples, digests in files.items()}
    for digest, samples in elsewhere:
        files[samples].add(digest)
    aliases = {samples: (samples, *sorted(files[samples])) for samples in least}
    return [
        replace(entry, digest=least[samples], aliases=aliases[samples]) if samples else entry
        for entry, samples in items
    ]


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

    def known_states(self, index: int) -> Ints:
        """Of each frame of an entry that has `state_names`."""
