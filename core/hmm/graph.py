"""The one kind of graph that sequences are aligned to. Each node emits from a model's state.

A label's HMM has a node for each state. A transcript passes through a state many times, so there
nodes share states, as with Kaldi's pdf-ids, and arcs share transition probabilities.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values, offsets_of
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.scaled import Cells, as_logs, split_exponents
from trellis_hmm.core.emissions.protocol import Scorer, States
from trellis_hmm.core.hmm.batched_kernel import LEAST_TRANSITION
from trellis_hmm.core.hmm.forward_backward_kernels import (
    DENSE_PADDING,
    VANISHING,
    Arcs,
    aligned_zeros,
)

NEVER = 2**62
LONG_GRAPH_DEPTH: float = 256
_MOST_BATCHED_NODES = 10


class NodeScores(NamedTuple):
    cells: Cells  # (T, n), for a range of nodes
    states: States  # those that the nodes emit from
    columns: Ints | None  # (n,) each node's place among them, unless they are the same
    responsibilities: Values | None


@dataclass(frozen=True, eq=False)
class Graph:
    arcs: Arcs
    source: Ints  # (A,) sorted, with n for the start
    states: Ints | None = None  # (n,) unless node j is state j
    transition_ids: Ints | None = None  # (A + n,) of the arcs and the exits, unless they count up

    @classmethod
    def build(
        cls,
        source: Ints,
        target: Ints,
        probabilities: Floats,
        exits: Floats,
        is_dense: bool = False,
    ) -> "Graph":
        """Arcs come sorted. If `is_dense`, all pairs of nodes have one, even of probability 0."""
        n = len(exits)
        width = n + -n % DENSE_PADDING if is_dense else 0
        dense, dense_by_target = aligned_zeros(2 * width, width).reshape(2, width, width)
        if is_dense:
            matrix = probabilities[: n * n].reshape(n, n)
            dense[:n, :n] = np.where(matrix < VANISHING, 0.0, matrix)
            dense_by_target[:] = dense.T
        first = offsets_of(np.bincount(source, minlength=n + 1)).astype(np.uint32)
        targets, steps = target.astype(np.uint32), (target - source)[source < n]
        arcs = Arcs(
            first,
            targets,
            *split_exponents(probabilities),
            *split_exponents(exits),
            _earliest_frames(first, targets, probabilities > 0),
            (int(steps.max(initial=0)), -int(steps.min(initial=0))),
            dense,
            dense_by_target,
        )
        return cls(arcs, source)

    def times(self, probabilities: Cells) -> "Graph":
        """With each arc and exit multiplied by the probability of its transition id."""
        arcs, (mantissa, exponent) = (
            self.arcs,
            (part[self.transition_ids] for part in probabilities),
        )
        n_arcs = len(self.source)
        arcs = arcs._replace(
            mantissa=arcs.mantissa * mantissa[:n_arcs],
            exponent=arcs.exponent + exponent[:n_arcs],
            end_mantissa=arcs.end_mantissa * mantissa[n_arcs:],
            end_exponent=arcs.end_exponent + exponent[n_arcs:],
        )
        return replace(self, arcs=arcs)

    @property
    def n_nodes(self) -> int:
        return len(self.arcs.earliest)

    @property
    def fewest_frames(self) -> int:
        """Of any path; more than NEVER if none can finish."""
        return int(self.arcs.earliest[self.arcs.end_exponent > -np.inf].min(initial=NEVER)) + 1

    @property
    def is_long(self) -> bool:
        """Whether a block of frames needs scores for only a window of the nodes."""
        earliest = self.arcs.earliest
        return len(earliest) > LONG_GRAPH_DEPTH and bool(
            earliest.max(where=earliest < NEVER, initial=0) >= LONG_GRAPH_DEPTH
        )

    def window(self, ahead: range, n_frames: int, last_frame: int) -> range:
        """Where a path can be in the `n_frames` up to `last_frame`, if it goes on to `ahead`."""
        if not ahead:
            return ahead
        deepest_so_far, shallowest_from = self._depth_bounds
        # An arc leads at most one frame deeper into the graph.
        depth = self.arcs.earliest[ahead.start : ahead.stop].min() - n_frames
        reached = int(shallowest_from.searchsorted(last_frame, side="right"))
        stop = min(ahead.stop + n_frames * self.arcs.reach[1], reached)
        return range(int(deepest_so_far.searchsorted(depth)), stop)

    def score(
        self, scorer: Scorer, values: Values, rows: Ints, nodes: range, keep: bool = False
    ) -> NodeScores:
        """A state that several of the nodes share is scored once."""
        if self.states is None:
            cells, responsibilities = scorer.score(values, rows, nodes, keep)
            return NodeScores(cells, nodes, None, responsibilities)
        states, columns = np.unique(self.states[nodes.start : nodes.stop], return_inverse=True)
        cells, responsibilities = scorer.score(values, rows, states, keep)
        cells = Cells(*(part.take(columns, axis=1) for part in cells))
        return NodeScores(cells, states, columns, responsibilities)

    def require_memory(self, n_frames: int, beam: float, where: str) -> None:
        """A beam keeps a long graph's need linear in the frames, and is checked as it goes."""
        if beam == math.inf or not self.is_long:
            work = f"{where}, with {n_frames:,} frames and {self.n_nodes:,} states to pass through,"
            require_memory(24 * n_frames * self.n_nodes, work)

    @cached_property
    def batched(self) -> tuple[Floats, tuple[Floats, Floats]] | None:
        """The transition matrix and the start, if the batched kernel can take this graph."""
        n, arcs = self.n_nodes, self.arcs
        if n > _MOST_BATCHED_NODES or as_logs(arcs.end_mantissa, arcs.end_exponent).any():
            return None
        matrix = np.zeros((n + 1, n))
        matrix[self.source, arcs.target] = arcs.mantissa * 2.0**arcs.exponent
        is_connected = matrix[:n].min() >= LEAST_TRANSITION
        return (matrix[:n], (*split_exponents(matrix[n]),)) if is_connected else None

    @cached_property
    def logs(self) -> tuple[Floats, Floats, Floats]:
        """Of the arcs, of the dense matrix by target, and of the exits."""
        arcs, n = self.arcs, self.n_nodes
        log_arcs, log_dense = (
            as_logs(arcs.mantissa, arcs.exponent),
            np.full(arcs.dense.shape, -np.inf),
        )
        if log_dense.size:
            log_dense[:n, :n] = log_arcs[: n * n].reshape(n, n).T
        return log_arcs, log_dense, as_logs(arcs.end_mantissa, arcs.end_exponent)

    @cached_property
    def _depth_bounds(self) -> tuple[Ints, Ints]:
        earliest = self.arcs.earliest
        return np.maximum.accumulate(earliest), np.minimum.accumulate(earliest[::-1])[::-1].copy()


def span_alive(logs: Floats, first: int = 0) -> range:
    """From the first node that is possible to the last. The values begin at node `first`."""
    alive = np.flatnonzero(logs > -np.inf)
    return range(first + alive[0], first + alive[-1] + 1) if len(alive) else range(0)


@kernel
def _earliest_frames(first: NDArray[np.uint32], target: NDArray[np.uint32], is_open: Bools) -> Ints:
    """The first frame at which a path can be in each node, or NEVER: a breadth-first search."""
    n = len(first) - 2
    earliest, queue = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    earliest[:] = NEVER
    earliest[n], queue[0], n_queued = -1, n, 1
    for place in range(n + 1):
        if place == n_queued:
            break
        node = queue[place]
        for arc in range(first[node], first[node + 1]):
            if is_open[arc] and earliest[target[arc]] == NEVER:
                earliest[target[arc]], queue[n_queued] = earliest[node] + 1, target[arc]
                n_queued += 1
    return earliest[:n]
