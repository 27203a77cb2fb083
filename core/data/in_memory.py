"""A source over examples that are already in memory, for using the engine without a server."""

import hashlib
from collections.abc import Iterable

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.data.columns import with_columns
from trellis_hmm.core.data.examples import Example, Kind
from trellis_hmm.core.data.source import Entry, entries_of
from trellis_hmm.core.errors import InvalidInput


class InMemorySource:
    def __init__(self, examples: Iterable[Example]) -> None:
        self._examples = list(examples)
        kinds = {example.kind for example in self._examples}
        if len(kinds) != 1:
            found = " and ".join(sorted(kinds)) or "none"
            raise InvalidInput(f"the examples must be of one kind, but there are {found}")
        self.kind: Kind = kinds.pop()
        if len({example.alphabet is None for example in self._examples}) > 1:
            raise InvalidInput("some sequences have named symbols, and others numbered ones")
        self.columns = self._examples[0].columns
        self._examples = [with_columns(e, self.columns, e.description.id) for e in self._examples]
        self.entries = entries_of([_entry(example) for example in self._examples])
        self._features: dict[tuple[int, FrontEnd], Values] = {}

    def load(self, index: int, front_end: FrontEnd | None) -> Values:
        example = self._examples[index]
        if not isinstance(example.content, AudioFile):
            return example.content
        if front_end is None:
            raise InvalidInput(f"{example.description.id!r} is audio, which needs a front end")
        if (index, front_end) not in self._features:
            features = front_end.extract(example.content, example.description.id)
            self._features[index, front_end] = features.frames
        return self._features[index, front_end]

    def known_states(self, index: int) -> Ints:
        states = self._examples[index].states
        assert states is not None
        return states.codes


def _entry(example: Example) -> tuple[Entry, str | None]:
    content = example.content
    if isinstance(content, AudioFile):
        digest = hashlib.sha256(content.encoded).hexdigest()
        return Entry(example.description, digest, content.sample_rate), content.samples_digest
    total, alphabet = hashlib.sha256(content.tobytes()), example.alphabet
    names, states = example.states or (None, content[:0])
    if alphabet or names:
        total.update(repr((alphabet, names)).encode() + states.tobytes())
    return Entry(example.description, total.hexdigest(), alphabet=alphabet, state_names=names), None
