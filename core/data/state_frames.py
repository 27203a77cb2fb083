"""Frames assigned to states, as by an alignment."""

from dataclasses import dataclass, replace

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values, offsets_of
from trellis_hmm.core.data.sequences import Sequences


@dataclass(frozen=True, eq=False)
class StateFrames:
    """F weighted frames, grouped by state. A frame may belong to several states."""

    values: Values
    rows: Ints  # (F,)
    weights: Floats  # (F,)
    offsets: Ints  # (N + 1,); state j owns entries offsets[j] to offsets[j + 1]

    @classmethod
    def grouped(
        cls, values: Values, rows: Ints, weights: Floats, states: Ints, n_states: int
    ) -> "StateFrames":
        """Group entries by `states`, leaving out those of state -1."""
        sizes = np.bincount(states + 1, minlength=n_states + 1)
        narrow = states.astype(np.int16) if n_states < 2**15 else states  # int16 sorts by radix.
        order = np.argsort(narrow, kind="stable")[sizes[0] :]
        return cls(values, rows[order], weights[order], offsets_of(sizes[1:]))

    @classmethod
    def from_paths(cls, sequences: Sequences, states: Ints, n_states: int) -> "StateFrames":
        rows, weights = sequences.rows(), sequences.frame_weights()
        return cls.grouped(sequences.values, rows, weights, states, n_states)

    @property
    def n_states(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def of(self, state: int) -> slice:
        return slice(self.offsets[state], self.offsets[state + 1])

    def reweighted(self, weights: Floats) -> "StateFrames":
        return replace(self, weights=weights)

    def only(self, states: Bools) -> "StateFrames":
        """The same, with no frames in the states that are not chosen."""
        kept = states.repeat(self.sizes)
        offsets = offsets_of(self.sizes * states)
        return StateFrames(self.values, self.rows[kept], self.weights[kept], offsets)

    def spread(self, per_state: Floats) -> Floats:
        """(F,) each entry's value from (N,)."""
        return per_state.repeat(self.sizes)

    def totals(self, per_entry: Floats | float = 1.0) -> Floats:
        """(N,) the weighted sum of (F,) values within each state."""
        return self.reduce(np.add, self.weights * per_entry)

    def reduce(self, operation: np.ufunc, per_entry: Floats) -> Floats:
        """(N,) `operation` over each state's entries; 0 for a state with none."""
        result, filled = np.zeros(self.n_states), self.sizes > 0
        result[filled] = operation.reduceat(per_entry, self.offsets[:-1][filled])
        return result
