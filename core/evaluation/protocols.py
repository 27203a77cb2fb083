"""How a data set is divided into training and test sequences."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Ints, Values
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.base.wording import counted, named, quote
from trellis_hmm.core.data.folds import shuffled_by_label, speaker_folds, speakers_of
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput

_MOST_DEFAULT_FOLDS = 10


class Fold(NamedTuple):
    """Indices of entries. No content is on both sides."""

    train: Ints
    test: Ints


class _Protocol(Options):
    @abstractmethod
    def divide(self, entries: Sequence[Entry], seed: int) -> list[Fold]: ...


class BySpeakers(_Protocol):
    """Speakers are sorted as text, and number i is tested in fold i mod `folds`."""

    kind: Literal["speakers"]
    folds: int | None = Field(None, ge=2, description="By default one per speaker, up to 10.")

    def divide(self, entries: Sequence[Entry], seed: int) -> list[Fold]:
        if nameless := [e.description.id for e in entries if e.description.speaker is None]:
            raise InvalidInput(
                f"the speakers protocol needs a speaker for every sequence, but "
                f"{len(nameless):,} have none: {named(nameless)}"
            )
        n_speakers = len(speakers_of(entries))
        n_folds = self.folds or min(max(n_speakers, 2), _MOST_DEFAULT_FOLDS)
        if n_folds > n_speakers:
            raise InvalidInput(
                f"{n_folds} folds need as many speakers, but the data has "
                f"{counted(n_speakers, 'speaker')}"
            )
        folds = speaker_folds(entries, n_folds)
        return [
            Fold(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))
            for fold in np.unique(folds)
        ]


class AtRandom(_Protocol):
    """Each repeat trains on a share of every label, and tests on the rest."""

    kind: Literal["random"]
    train_fraction: float = Field(0.75, gt=0, lt=1)
    repeats: int = Field(5, ge=1, le=1000)

    def divide(self, entries: Sequence[Entry], seed: int) -> list[Fold]:
        divisions = []
        for repeat in range(self.repeats):
            in_training = np.zeros(len(entries), bool)
            for groups in shuffled_by_label(entries, np.random.default_rng([seed % 2**64, repeat])):
                count = max(min(round(self.train_fraction * len(groups)), len(groups) - 1), 1)
                in_training[np.concatenate(groups[:count])] = True
            divisions.append(Fold(np.flatnonzero(in_training), np.flatnonzero(~in_training)))
        return divisions


class OwnSplit(_Protocol):
    """The data set's own `train` and `test`. Copies of test sequences are not trained on."""

    kind: Literal["split"]

    def divide(self, entries: Sequence[Entry], seed: int) -> list[Fold]:
        splits = np.array([entry.description.split or "" for entry in entries])
        for side in ("train", "test"):
            if side not in splits:
                found = named(sorted(set(splits.tolist()) - {""})) or "none"
                raise InvalidInput(
                    f"the split protocol needs sequences whose split is {side!r}; "
                    f"the splits here are: {found}"
                )
        test = np.flatnonzero(splits == "test")
        tested = {entries[index].digest for index in test.tolist()}
        is_new = np.array([entry.digest not in tested for entry in entries])
        return [Fold(np.flatnonzero((splits == "train") & is_new), test)]


class InTime(_Protocol):
    """For unlabelled series: trains on the beginning of each, and tests on the rest."""

    kind: Literal["time"]
    train_fraction: float = Field(0.75, gt=0, lt=1)

    def cut(self, n_frames: int) -> int:
        """The first frame that is tested."""
        return max(min(round(self.train_fraction * n_frames), n_frames - 1), 1)

    def divide(self, entries: Sequence[Entry], seed: int) -> list[Fold]:
        """Of the entries of a `WithBeginnings`."""
        return [Fold(*np.arange(len(entries)).reshape(2, -1))]


class WithBeginnings:
    """A source that has the beginning of each sequence, and then each sequence whole."""

    def __init__(self, source: Source, protocol: InTime) -> None:
        self._source, self._protocol = source, protocol
        self.kind, self.columns = source.kind, source.columns
        beginnings = [replace(e, digest=f"{e.digest}, begun") for e in source.entries]
        self.entries = [*beginnings, *source.entries]

    def load(self, index: int, front_end: FrontEnd | None) -> Values:
        is_whole, place = divmod(index, len(self._source.entries))
        values = self._source.load(place, front_end)
        if len(values) < 2:
            name = quote(self.entries[index].description.id)
            raise InvalidInput(f"sequence {name} has one frame, so it cannot be divided in time")
        return values if is_whole else values[: self._protocol.cut(len(values))]

    def known_states(self, index: int) -> Ints:
        is_whole, place = divmod(index, len(self._source.entries))
        states = self._source.known_states(place)
        return states if is_whole else states[: self._protocol.cut(len(states))]


Protocol = Annotated[BySpeakers | AtRandom | OwnSplit | InTime, Field(discriminator="kind")]
