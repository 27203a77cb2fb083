"""Frames dealt out to states. Each state is then a mixture problem of its own."""

from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values, offsets_of
from trellis_hmm.core.base.threads import parallel_map, serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.inference.batches import add_sums
from trellis_hmm.core.inference.graph import as_logs
from trellis_hmm.core.inference.scorers import scorer_of
from trellis_hmm.core.inference.statistics import EmissionStatistics, GaussianStatistics
from trellis_hmm.core.models.emissions import Emissions, GaussianMixtures

_RUN_FRAMES = 8192
_SHARD_FRAMES = 12288
_MOST_SHARDS = 16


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

    def own(self, state: int) -> slice:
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


def own_log_densities(emissions: Emissions, frames: StateFrames) -> Floats:
    """(F,) the log-density of each entry in its own state."""
    log_densities, _ = _visit(emissions, frames, gather=False)
    return log_densities


@overload
def gather_statistics(emissions: GaussianMixtures, frames: StateFrames) -> GaussianStatistics: ...
@overload
def gather_statistics(emissions: Emissions, frames: StateFrames) -> EmissionStatistics: ...
def gather_statistics(emissions: Emissions, frames: StateFrames) -> EmissionStatistics:
    _, sums = _visit(emissions, frames, gather=True)
    return scorer_of(emissions).statistics(sums)


def _visit(
    emissions: Emissions, frames: StateFrames, gather: bool
) -> tuple[Floats, tuple[Floats, ...]]:
    log_densities = np.empty(0 if gather else len(frames.rows))

    def visit(shard: range) -> tuple[Floats, ...]:
        sums = scorer.new_sums() if gather else ()
        for state, own in _runs(frames, shard):
            rows, states = frames.rows[own], range(state, state + 1)
            if gather:
                shares = scorer.shares(frames.values, rows, states)
                certain, weights = np.ones((len(rows), 1)), frames.weights[own]
                scorer.accumulate(frames.values, rows, states, shares, certain, weights, sums)
            else:
                cells, _ = scorer.score(frames.values, rows, states)
                log_densities[own] = as_logs(*cells)[:, 0]
        return sums

    count = len(frames.rows)
    n = min(1 << (count // _SHARD_FRAMES).bit_length(), _MOST_SHARDS)  # Even for the threads.
    with serial_blas():
        scorer = scorer_of(emissions)
        shards = parallel_map(
            visit, [range(count * i // n, count * (i + 1) // n) for i in range(n)]
        )
    return log_densities, add_sums(shards)


def _runs(frames: StateFrames, shard: range) -> list[tuple[int, slice]]:
    """Cut a range of entries into runs of one state each."""
    edges = np.clip(frames.offsets, shard.start, shard.stop).tolist()
    return [
        (state, slice(start, min(start + _RUN_FRAMES, edges[state + 1])))
        for state in range(frames.n_states)
        for start in range(edges[state], edges[state + 1], _RUN_FRAMES)
    ]
