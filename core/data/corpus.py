"""A source's examples as loaded sequences, with their descriptions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Bools, Ints, Values
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.data.named import Named, union
from trellis_hmm.core.data.sequences import Sequences, number_speakers
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput

_LOADED_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Corpus:
    entries: Sequence[Entry]
    sequences: Sequences
    copies: tuple[Sequences, ...] = ()  # the same recordings at other speeds, to train on

    @classmethod
    def load(
        cls,
        source: Source,
        front_end: FrontEnd | None = None,
        monitor: Monitor = SILENT,
        scratch: Path | None = None,
        speeds: Sequence[float] = (),
        alphabet: Names | None = None,
    ) -> "Corpus":
        """Named symbols are numbered by `alphabet`, which by default has all of the source's."""
        entries, variants = (
            [_with_states(source, i) for i in range(len(source.entries))],
            [front_end],
        )
        if front_end is not None and source.kind == "audio":
            variants += map(front_end.at_speed, speeds)
        arrays = chain.from_iterable(
            _checked(_arrays(source, variant, monitor.part(index, len(variants))), entries)
            for index, variant in enumerate(variants)
        )
        if alphabet := alphabet or alphabet_of(entries):
            arrays = chain(
                Named(entry.alphabet or (), codes).numbered_by(alphabet)
                for entry, codes in zip(entries, arrays, strict=True)
            )
        weights = [entry.description.weight for entry in entries] * len(variants)
        packed, n = Sequences.pack(arrays, weights, scratch), len(entries)
        originals, *copies = (
            packed.select(slice(i * n, (i + 1) * n)) for i in range(len(variants))
        )
        return cls(entries, originals, tuple(copies))

    def __len__(self) -> int:
        return len(self.entries)

    def select(self, which: Ints | Bools) -> "Corpus":
        indices = np.arange(len(self))[which]
        copies = tuple(copy.select(indices) for copy in self.copies)
        return Corpus([self.entries[i] for i in indices], self.sequences.select(indices), copies)

    def with_copies(self) -> "Corpus":
        """The originals and then each set of copies, all as entries of their own."""
        entries = list(self.entries)
        for number in range(len(self.copies)):
            entries += [replace(entry, copy=number + 1) for entry in self.entries]
        return Corpus(entries, Sequences.join([self.sequences, *self.copies]))

    @property
    def ids(self) -> list[str]:
        return [entry.description.id for entry in self.entries]

    def with_speakers(self) -> "Corpus":
        """A voice at another speed sounds like another speaker, and counts as one."""
        voices = (
            (e.description.speaker, e.copy) if e.description.speaker else None for e in self.entries
        )
        return Corpus(self.entries, replace(self.sequences, speakers=number_speakers(voices)))

    def canonical(self) -> "Corpus":
        """Sorted by content, without weights of 0, and with duplicates as one heavier sequence.

        So neither the order of upload, nor a copy in place of a weight, changes a model.
        """
        weights = self.sequences.weights
        groups: dict[tuple[str, int, str, str], list[int]] = {}
        for index in np.flatnonzero(weights > 0).tolist():
            entry, item = self.entries[index], self.entries[index].description
            key = entry.digest, entry.copy, item.label or "", item.transcript or ""
            groups.setdefault(key, []).append(index)
        members = [groups[key] for key in sorted(groups)]
        firsts = [
            min(group, key=lambda i: self.entries[i].description.speaker or "") for group in members
        ]
        unique = self.select(np.array(firsts, np.int64))
        merged = np.array([math.fsum(weights[group]) for group in members])
        return Corpus(unique.entries, unique.sequences.reweighted(merged)).with_speakers()

    def normalised(self) -> "Corpus":
        """With the weights scaled so that the average frame counts once."""
        weights, lengths = (
            self.sequences.weights / self.sequences.weights.max(),
            self.sequences.lengths,
        )
        return Corpus(
            self.entries, self.sequences.reweighted(weights / np.average(weights, weights=lengths))
        )


def alphabet_of(entries: Sequence[Entry]) -> Names | None:
    return union(entry.alphabet for entry in entries)


def _with_states(source: Source, index: int) -> Entry:
    entry = source.entries[index]
    if entry.state_names is None:
        return entry
    return replace(entry, states=Named(entry.state_names, source.known_states(index)))


def _arrays(source: Source, front_end: FrontEnd | None, monitor: Monitor) -> Iterator[Values]:
    count = len(source.entries)
    load = partial(source.load, front_end=front_end)
    for start in range(0, count, _LOADED_AT_ONCE):
        monitor.report(start / count)
        indices = range(start, min(start + _LOADED_AT_ONCE, count))
        yield from parallel_map(load, indices) if source.kind == "audio" else map(load, indices)


def _checked(arrays: Iterator[Values], entries: Sequence[Entry]) -> Iterator[Values]:
    width = None
    for array, entry in zip(arrays, entries, strict=True):
        width = array.shape[1:] if width is None else width
        if array.shape[1:] != width:
            raise InvalidInput(
                f"sequence {entry.description.id!r} has shape {array.shape}, which does not match "
                f"the frames of sequence {entries[0].description.id!r}, of shape {width}"
            )
        yield array
