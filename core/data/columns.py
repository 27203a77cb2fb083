"""Match the columns or symbols of an example to those of a data set or a model, by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.examples import Example, Kind, Names
from trellis_hmm.core.data.named import Named, check_alphabet
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput


def feature_names(header: Sequence[str]) -> Names | None:
    """None unless they tell the columns apart, and are more than pandas' 0, 1, 2."""
    are_numbered = all(name == str(index) for index, name in enumerate(header))
    are_distinct = all(header) and len(set(header)) == len(header)
    are_names = are_distinct and not are_numbered and all(map(str.isprintable, header))
    return tuple(header) if are_names else None


def find_names(wanted: Sequence[str], header: Sequence[str]) -> list[int | None]:
    """Where each name stands: as it is, or else in another case or spacing, if only one fits."""
    exact, loose = defaultdict(list), defaultdict(list)
    taken = set(wanted)
    for index, name in enumerate(header):
        exact[name].append(index)
        if name not in taken:
            loose[_loosely(name)].append(index)
    found = (exact.get(name) or loose.pop(_loosely(name), []) for name in wanted)
    return [places[0] if len(places) == 1 else None for places in found]


def require_names(wanted: Sequence[str], header: Sequence[str], where: str) -> list[int]:
    places = find_names(wanted, header)
    if missing := [name for name, place in zip(wanted, places, strict=True) if place is None]:
        is_repeated = missing[0] in header
        raise InvalidInput(
            f"{where} {'repeats' if is_repeated else 'lacks'} the column{'s' * (len(missing) > 1)} "
            f"{named(missing)}; it has {named(filter(None, header))}"
        )
    return [place for place in places if place is not None]


def with_columns(example: Example, wanted: Names | None, where: str) -> Example:
    """Just the `wanted` columns, in their order. If either side has no names, position counts."""
    content = example.content
    if not wanted or example.columns in (None, wanted) or isinstance(content, AudioFile):
        return example
    places = require_names(wanted, example.columns or (), where)
    return replace(example, content=content.take(places, axis=1), columns=wanted)


def with_alphabet(
    example: Example, wanted: Names | None, where: str, warn: Callable[[str], object]
) -> Example:
    """With its symbols numbered as a model of symbols has them. A number may be a name too."""
    content, given = example.content, example.alphabet
    if isinstance(content, AudioFile) or content.ndim == 2 or given == wanted:
        return example
    symbols = Named.of_numbers(content) if given is None else Named(given, content)
    check_alphabet(symbols.names, wanted, where, warn)
    return replace(example, content=symbols.numbered_by(wanted or ()), alphabet=wanted)


def select_columns(source: Source, wanted: Names | None) -> Source:
    """The same for every example of a source."""
    if not wanted or source.columns in (None, wanted):
        return source
    places = require_names(wanted, source.columns or (), "the data set")
    return _Selection(source.kind, wanted, source.entries, source, places)


@dataclass(frozen=True)
class _Selection:
    kind: Kind
    columns: Names
    entries: Sequence[Entry]
    source: Source
    places: list[int]

    def load(self, index: int, front_end: FrontEnd | None) -> Values:
        return self.source.load(index, front_end).take(self.places, axis=1)

    def known_states(self, index: int) -> Ints:
        return self.source.known_states(index)


def _loosely(name: str) -> str:
    """R writes a point for a space. `T` keeps its case, as `t` is the time."""
    name = unicodedata.normalize("NFC", name)
    return re.sub(r"[\s_.]+(?=\D)|[\s_]+", "", name).casefold() if name != "T" else name
