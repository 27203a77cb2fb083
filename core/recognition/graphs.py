"""Graphs whose nodes borrow the pool's states, laid out for the lattice kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, offsets_of
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.scaled import LN2, Cells, as_logs, split_exponents
from trellis_hmm.core.inference.graph import NEVER
from trellis_hmm.core.inference.sweeps import widened
from trellis_hmm.core.kernels import lattice, viterbi

_NOT_DENSE = np.zeros((0, 0))
_CELL_BYTES = 48  # The lattice, and the scores and posteriors on either side of it.

Branches = Sequence[tuple[int, float]]
"""Where a path can go on leaving a node, and with what probability."""


@dataclass(frozen=True, eq=False)
class StateGraph:
    """It holds no parameter of the model, so it serves a whole training."""

    states: Ints  # (S,) the pool's states that it uses
    columns: Ints  # (n,) each node's place among those
    source: Ints  # (A,) sorted, with n for the start
    target: Ints  # (A,)
    branch: Floats  # (A,)
    is_loop: Bools  # (A,) one for each node
    ends: Floats  # (n,) the branch that ends the sequence
    earliest: Ints  # (n,)

    @classmethod
    def of(
        cls, states: list[int], onward: list[Branches], starts: Branches, ends: Mapping[int, float]
    ) -> "StateGraph":
        n = len(states)
        arcs = [(node, node, 1.0, True) for node in range(n)]
        arcs += [(i, j, p, False) for i, own in enumerate([*onward, starts]) for j, p in own]
        source, target, branch, is_loop = map(np.array, zip(*sorted(arcs), strict=True))
        earliest, frontier, frame = np.full(n, NEVER), {node for node, _ in starts}, 0
        while frontier:
            earliest[list(frontier)] = frame
            frontier = {j for i in frontier for j, _ in onward[i] if earliest[j] == NEVER}
            frame += 1
        last = np.array([ends.get(node, 0.0) for node in range(n)])
        used, columns = np.unique(states, return_inverse=True)
        return cls(used, columns, source, target, branch, is_loop, last, earliest)

    @property
    def fewest_frames(self) -> int:
        return int(self.earliest[self.ends > 0].min()) + 1

    def require_memory(self, n_frames: int, where: str) -> None:
        n = len(self.columns)
        work = f"{where}, with {n_frames:,} frames and {n:,} states to pass through,"
        require_memory(_CELL_BYTES * n_frames * n, work)

    def best_path(self, stays: Floats, scores: Floats) -> tuple[Ints, float]:
        """Each frame's node and the path's log-probability, from `scores` (T, S)."""
        arcs, taken = self._arcs(stays), np.empty(len(scores), np.int64)
        [total] = viterbi.best_paths(
            arcs,
            as_logs(arcs.mantissa, arcs.exponent),
            _NOT_DENSE,
            as_logs(arcs.end_mantissa, arcs.end_exponent),
            scores.take(self.columns, axis=1),
            np.array([0, len(scores)]),
            taken,
        )
        return self.target[taken], float(total)

    def sweep(
        self, stays: Floats, cells: Cells, beam: float = np.inf
    ) -> tuple[float, Floats, Floats]:
        """The log-likelihood, the posteriors (T, S), and how often each state was stayed in."""
        arcs, n_frames = self._arcs(stays), len(cells.mantissa)
        own = Cells(*(part.take(self.columns, axis=1) for part in cells))
        counts, ends, found = np.zeros(len(self.source)), np.zeros(len(self.ends)), np.empty(1)
        whole = np.array([0, n_frames]), np.ones(1)
        work = lattice.Work.of(arcs)
        lattice.sweep(arcs, own, *whole, beam / LN2, counts, ends, work, found)
        if found[0] == -np.inf and beam < np.inf:
            return self.sweep(stays, cells, widened(beam))
        firsts = offsets_of(np.bincount(self.columns))[:-1]
        by_state = own.mantissa.take(self.columns.argsort(kind="stable"), axis=1)
        stayed = np.bincount(self.columns, counts[self.is_loop]).astype(np.float64)
        return float(found[0]), np.add.reduceat(by_state, firsts, axis=1), stayed

    def _arcs(self, stays: Floats) -> lattice.Arcs:
        own = np.append(stays[self.states[self.columns]], 0.0)
        chances = np.where(self.is_loop, own[self.source], (1 - own[self.source]) * self.branch)
        return lattice.Arcs(
            offsets_of(np.bincount(self.source)).astype(np.uint32),
            self.target.astype(np.uint32),
            *split_exponents(chances),
            *split_exponents((1 - own[:-1]) * self.ends),
            self.earliest,
            _NOT_DENSE,
            _NOT_DENSE,
        )
