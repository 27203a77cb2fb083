"""A Markov chain laid out for the lattice kernels."""

from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, offsets_of
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.scaled import split_exponents
from trellis_hmm.core.kernels.lattice import DENSE_PADDING, VANISHING, Arcs, aligned_zeros
from trellis_hmm.core.kernels.lockstep import LEAST_TRANSITION
from trellis_hmm.core.models.hmm import Chain

NEVER = 2**62
LONG_CHAIN_STEPS: float = 256
_DENSE_FROM_ARCS_PER_STATE = 4.5
_MOST_MESH_STATES = 10


@dataclass(frozen=True, eq=False)
class Graph:
    arcs: Arcs
    source: Ints  # (A,) with N for the start
    longest_step: int  # the most states that one arc moves forward
    longest_return: int  # and back
    mesh: tuple[Floats, tuple[Floats, Floats]] | None  # transitions and start, for `lockstep`

    @property
    def n_states(self) -> int:
        return len(self.arcs.earliest)

    @property
    def is_long(self) -> bool:
        """Whether a block of frames needs scores for only a stretch of the states."""
        return self.n_states > LONG_CHAIN_STEPS * max(self.longest_step + self.longest_return, 1)

    def states_before(self, live: range, n_frames: int, last_frame: int) -> range:
        """Where a path can be in the `n_frames` up to `last_frame`, if it goes on to `live`."""
        if not live:
            return live
        reached = np.flatnonzero(self.arcs.earliest <= last_frame)
        return range(
            max(live.start - n_frames * self.longest_step, int(reached[0])),
            min(live.stop + n_frames * self.longest_return, int(reached[-1]) + 1),
        )

    def as_matrix(self, per_arc: Floats) -> Floats:
        """(N + 1, N) as [from, to]; the last row is the start."""
        matrix = np.zeros((self.n_states + 1, self.n_states))
        matrix[self.source, self.arcs.target] = per_arc
        return matrix


@derived_once
def graph_of(chain: Chain) -> Graph:
    n = chain.n_states
    matrix = np.vstack([chain.transitions, chain.start])
    present = matrix > 0
    earliest = first_frames(present[n], present[:n])
    is_dense = present[:n].sum() >= n * max(_DENSE_FROM_ARCS_PER_STATE, n / 8)
    width = n + -n % DENSE_PADDING if is_dense else 0
    dense, dense_by_target = aligned_zeros(2 * width, width).reshape(2, width, width)
    if is_dense:
        present[:n] = True
        dense[:n, :n] = np.where(chain.transitions < VANISHING, 0.0, chain.transitions)
        dense_by_target[:] = dense.T
    source, target = np.nonzero(present)
    arcs = Arcs(
        offsets_of(present.sum(axis=1)).astype(np.uint32),
        target.astype(np.uint32),
        *split_exponents(matrix[source, target]),
        *split_exponents(np.ones(n) if chain.exit is None else chain.exit),
        earliest,
        dense,
        dense_by_target,
    )
    steps = (target - source)[source < n]
    mesh = None
    if n <= _MOST_MESH_STATES and chain.exit is None and matrix[:n].min() >= LEAST_TRANSITION:
        mesh = np.array(chain.transitions, np.float64, order="C"), (*split_exponents(chain.start),)
    return Graph(arcs, source, int(steps.max(initial=0)), -int(steps.min(initial=0)), mesh)


def first_frames(starts: Bools, allowed: Bools) -> Ints:
    """The first frame at which a path from `starts` can be in each state, or NEVER."""
    earliest = np.full(len(starts), NEVER)
    frontier, frame = starts, 0
    while frontier.any():
        earliest[frontier] = frame
        frontier, frame = allowed[frontier].any(axis=0) & (earliest == NEVER), frame + 1
    return earliest


def shortest_path(chain: Chain) -> int:
    """The fewest frames that the chain can emit, or more than NEVER if it cannot finish."""
    earliest = graph_of(chain).arcs.earliest
    return 1 if chain.exit is None else int(earliest[chain.exit > 0].min(initial=NEVER)) + 1


def span_alive(exponents: Floats) -> range:
    """From the first state that is possible to the last."""
    alive = np.flatnonzero(exponents > -np.inf)
    return range(alive[0], alive[-1] + 1) if len(alive) else range(0)
