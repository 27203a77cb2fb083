"""The Markov chain of an HMM: its probabilities, their graph, and their M-step."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.arrays import Floats, normalised_rows
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.checks import check_distribution, check_shape
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.graph import Graph

_DENSE_FROM_ARCS_PER_STATE = 4.5

_Count = Annotated[float, Field(ge=0, le=1e12)]


class TransitionPrior(Options):
    """Dirichlet priors, as imagined counts: each is a concentration less 1. Zeros stay zero."""

    start: _Count | list[_Count] = Field(0.0, description="For every state, or for each.")
    moves: _Count | list[list[_Count]] = Field(0.0, description="For every move, or [from][to].")
    stay: _Count = Field(0.0, description="More for staying in a state, which makes it sticky.")

    def counts(self, n_states: int) -> tuple[Floats, Floats]:
        """Of the start and of the matrix."""
        rows = self.moves if isinstance(self.moves, list) else None
        if isinstance(self.start, list) and len(self.start) != n_states:
            raise InvalidInput(
                f"transition_prior.start needs {n_states} counts, one for each state"
            )
        if rows is not None and {len(rows), *map(len, rows)} != {n_states}:
            raise InvalidInput(f"transition_prior.moves must be {n_states} × {n_states}")
        return np.array(self.start), np.array(self.moves) + self.stay * np.eye(n_states)


@dataclass(frozen=True, eq=False)
class Transitions:
    """Without `exit` a path may end in any state; with it, only where exit > 0."""

    start: Floats  # (N,); sums to 1 − bypass
    matrix: Floats  # (N, N) as [from, to]; each row sums to 1 − exit
    exit: Floats | None = None  # (N,)
    bypass: float = 0.0  # the probability of emitting nothing, as in HTK's tee models

    @property
    def n_states(self) -> int:
        return len(self.start)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters: structural zeros do not count."""
        return self.n_free_parameters(())

    def n_free_parameters(self, fixed: Collection[str]) -> int:
        rows = self.matrix if self.exit is None else np.column_stack([self.matrix, self.exit])
        counts = {
            "start": np.count_nonzero(self.start) - 1,
            "transitions": np.count_nonzero(rows) - self.n_states,
        }
        return max(0, sum(int(count) for name, count in counts.items() if name not in fixed))

    @property
    def is_left_right(self) -> bool:
        return not np.tril(self.matrix, -1).any() and not self.start[1:].any()

    @property
    def is_recurrent(self) -> bool:
        """Whether an arc leads back to an earlier state."""
        return bool(np.tril(self.matrix, -1).any())

    @property
    def graph(self) -> Graph:
        return _graph(self)

    def unpack(self, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """Counts by transition id, as those of the start, the matrix and the last state."""
        graph, table = self.graph, np.zeros((self.n_states + 1, self.n_states))
        table[graph.source, graph.arcs.target] = counts[: len(graph.source)]
        return table[-1], table[:-1], counts[len(graph.source) :]

    def m_step(
        self, counts: Floats, prior: TransitionPrior | None = None, fixed: Collection[str] = ()
    ) -> "Transitions":
        """A count needs a non-zero probability, so zeros stay zero."""
        starts, moves, ends = self.unpack(counts)
        if prior is not None:
            more_starts, more_moves = prior.counts(self.n_states)
            starts = starts + more_starts * (self.start > 0)
            moves = moves + more_moves * (self.matrix > 0)
        is_kept = "start" in fixed or not starts.any()
        start = self.start if is_kept else starts / starts.sum() * (1 - self.bypass)
        if "transitions" in fixed:
            return replace(self, start=start)
        if self.exit is None:
            return replace(self, start=start, matrix=normalised_rows(moves, self.matrix))
        old = np.column_stack([self.matrix, self.exit])
        rows = normalised_rows(np.column_stack([moves, ends]), old)
        return Transitions(start, rows[:, :-1].copy(), rows[:, -1].copy(), self.bypass)

    def check(self, where: str, limits: Limits) -> None:
        if self.start.ndim != 1 or self.start.size == 0:
            raise InvalidInput(f"{where}: start must list one probability for each state")
        n = self.n_states
        limits.check("states", n, where)
        check_shape(self.matrix, (n, n), f"{where}: transitions")
        if not 0 <= self.bypass < 1:
            raise InvalidInput(f"{where}: bypass is {self.bypass}; it must be from 0 to under 1")
        name = "start with bypass" if self.bypass else "start"
        check_distribution(np.append(self.start, self.bypass), f"{where}: {name}")
        rows, suffix = self.matrix, ""
        if self.exit is not None:
            check_shape(self.exit, (n,), f"{where}: exit")
            rows, suffix = np.column_stack([rows, self.exit]), " with its exit"
        for index, row in enumerate(rows):
            check_distribution(row, f"{where}: transitions row {index}{suffix}")
        if self.exit is not None and not self.exit.any():
            raise InvalidInput(
                f"{where}: exit is 0 in every state, so no path could end; leave it out"
            )


@derived_once
def _graph(transitions: Transitions) -> Graph:
    n, table = transitions.n_states, np.vstack([transitions.matrix, transitions.start])
    present = table > 0
    is_dense = bool(present[:n].sum() >= n * max(_DENSE_FROM_ARCS_PER_STATE, n / 8))
    present[:n] |= is_dense
    source, target = np.nonzero(present)
    exits = np.ones(n) if transitions.exit is None else transitions.exit
    return Graph.build(source, target, table[source, target], exits, is_dense)
