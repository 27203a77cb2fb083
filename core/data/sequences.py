"""Many weighted sequences in one array. Selecting some of them copies no frames."""

import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Singles, Values, offsets_of
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.errors import InvalidInput

IN_MEMORY_BYTES = 128 * 2**20


@dataclass(frozen=True, eq=False)
class Sequences:
    values: Values  # (rows, D) frames or (rows,) symbols; read-only, perhaps memory-mapped
    starts: Ints  # (S,) the first row of each sequence
    lengths: Ints  # (S,)
    weights: Floats  # (S,)
    transcripts: Values | None = None  # (S,) objects, from which a recogniser makes their graphs
    speakers: Ints | None = None  # (S,) equal for one voice; without them, each is its own
    pooled: Singles | None = None  # (S, F) a neural front end's summary of each
    known_states: Ints | None = None  # (rows,) each frame's state, or -1; only in training

    @classmethod
    def pack(
        cls, arrays: Iterable[Values], weights: ArrayLike | None = None, scratch: Path | None = None
    ) -> "Sequences":
        """Join arrays of one width. Large ones go to a nameless file in `scratch`, if given."""
        remaining = iter(arrays)
        held: list[Values] = []
        n_bytes = 0
        for array in remaining:
            held.append(array)
            n_bytes += array.nbytes
            if scratch is not None and n_bytes > IN_MEMORY_BYTES:
                values, lengths = _spill(held, remaining, scratch)
                break
        else:
            if not held:
                raise InvalidInput("there are no sequences")
            lengths = [len(array) for array in held]
            values = np.empty((sum(lengths), *held[0].shape[1:]), _kernel_type(held))
            np.concatenate(held, out=values)
        values.flags.writeable = False
        counts = np.array(lengths, np.int64)
        given = np.ones(len(counts)) if weights is None else np.array(weights, np.float64)
        return cls(values, offsets_of(counts)[:-1], counts, given)

    @classmethod
    def join(cls, parts: Sequence["Sequences"]) -> "Sequences":
        """Reunite selections from one array."""
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in parts[0]._per_sequence()
        }
        return replace(parts[0], **joined)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> Values:
        return self.values[self.starts[index] : self.starts[index] + self.lengths[index]]

    def __iter__(self) -> Iterator[Values]:
        return (self[index] for index in range(len(self)))

    @property
    def is_discrete(self) -> bool:
        return self.values.ndim == 1

    @property
    def speaker_numbers(self) -> Ints:
        return np.arange(len(self)) if self.speakers is None else self.speakers

    @property
    def n_frames(self) -> int:
        return int(self.lengths.sum())

    def select(self, which: Ints | Bools | slice) -> "Sequences":
        # Copied, as a stepped view would be a new type to compile.
        chosen = {name: array[which].copy() for name, array in self._per_sequence().items()}
        return Sequences(self.values, known_states=self.known_states, **chosen)

    def _per_sequence(self) -> dict[str, Values]:
        by_row = "values", "known_states"
        return {
            k: array for k, array in vars(self).items() if k not in by_row and array is not None
        }

    def reweighted(self, weights: Floats) -> "Sequences":
        return replace(self, weights=weights)

    def mapped(self, change: Callable[[int, Values], Values]) -> "Sequences":
        """With each one's frames replaced by `change(index, frames)`, at the same precision."""
        changed = parallel_map(
            lambda s: change(s, self[s]).astype(self.values.dtype), range(len(self))
        )
        packed = Sequences.pack(changed)
        known = None if self.known_states is None else self.known_states[self.rows()]
        return replace(
            self,
            values=packed.values,
            starts=packed.starts,
            lengths=packed.lengths,
            known_states=known,
        )

    def rows(self) -> Ints:
        """The row of every frame, sequence after sequence."""
        bounds = offsets_of(self.lengths)
        rows: Ints = (self.starts - bounds[:-1]).repeat(self.lengths) + np.arange(bounds[-1])
        return rows

    def frame_weights(self) -> Floats:
        return self.weights.repeat(self.lengths)

    def thinned(self, n_frames: int) -> tuple[Ints, Ints]:
        """At most `n_frames` evenly spaced frames: the sequence of each, and its place there."""
        bounds = offsets_of(self.lengths)
        count = min(n_frames, bounds[-1])
        positions = np.arange(count) * bounds[-1] // count
        owners = np.searchsorted(bounds, positions, side="right") - 1
        return owners, positions - bounds[owners]

    def sample(self, n_frames: int) -> Floats:
        """Those frames themselves."""
        owners, places = self.thinned(n_frames)
        return np.asarray(self.values[self.starts[owners] + places], np.float64)

    def runs(self, n_frames: int) -> list[slice]:
        """Cut into runs of whole sequences of about `n_frames`; a longer sequence stands alone."""
        is_long = self.lengths > n_frames
        group = offsets_of(self.lengths)[:-1] // n_frames
        cuts = np.flatnonzero((group[1:] != group[:-1]) | is_long[1:]) + 1
        edges = [0, *cuts.tolist(), len(self)] if len(self) else []
        return [slice(start, stop) for start, stop in pairwise(edges)]


def number_speakers(names: Iterable[Hashable | None]) -> Ints:
    """From 0, in order of appearance. A sequence without a speaker is a speaker of its own."""
    numbers: dict[Hashable, int] = {}
    keys = (object() if name is None else name for name in names)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _kernel_type(arrays: list[Values]) -> type[np.generic]:
    """One of the three types that the kernels are compiled for."""
    if arrays[0].ndim == 1:
        return np.int64
    are_singles = all(
        dtype.kind == "f" and dtype.itemsize <= 4 for dtype in {a.dtype for a in arrays}
    )
    return np.float32 if are_singles else np.float64


def _spill(
    held: list[Values], remaining: Iterator[Values], scratch: Path
) -> tuple[Values, list[int]]:
    dtype, width = _kernel_type(held), held[0].shape[1:]
    lengths: list[int] = []
    with tempfile.TemporaryFile(dir=scratch) as file:
        for array in chain(held, remaining):
            if not np.can_cast(_kernel_type([array]), dtype):
                # Double precision after single: start again, so that nothing is rounded.
                file.flush()
                written = np.memmap(file, dtype, "r", shape=(sum(lengths), *width))
                earlier = np.split(written, np.cumsum(lengths)[:-1])
                return _spill([*earlier, array], remaining, scratch)
            file.write(np.ascontiguousarray(array, dtype).data)
            lengths.append(len(array))
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r", shape=(sum(lengths), *width))), lengths
