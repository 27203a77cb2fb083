"""Which transitions a new HMM may use, and their first probabilities."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from trellis_hmm.core.base.options import Options
from trellis_hmm.core.hmm.graph import NEVER
from trellis_hmm.core.hmm.transitions import Transitions

Weight = Annotated[float, Field(ge=0, le=1e30)]


class CustomTopology(Options):
    """Probabilities to start from, or just a mask of 0s and 1s. Rows are scaled to sum to 1."""

    transitions: list[list[Weight]] = Field(min_length=1, description="As [from][to].")
    start: list[Weight] | None = Field(
        None, description="By default the first state if no arc leads back, else any state."
    )
    exit: list[Weight] | None = Field(
        None, description="If given, paths must end where it is not 0."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        n = len(self.transitions)
        vectors = {f"transitions[{i}]": row for i, row in enumerate(self.transitions)}
        for name, vector in (vectors | {"start": self.start, "exit": self.exit}).items():
            if vector is not None and len(vector) != n:
                raise ValueError(f"{name} has {len(vector)} values, but there are {n} states")
        for state, row in enumerate(self.transitions):
            if not any(row) and not (self.exit and self.exit[state]):
                raise ValueError(f"transitions[{state}] is all 0: nothing can follow that state")
        if self.start is not None and not any(self.start):
            raise ValueError("start is all 0")
        if self.initial().graph.fewest_frames > NEVER:
            raise ValueError("no path leads from the start to an exit")
        return self

    def initial(self) -> Transitions:
        transitions = np.array(self.transitions)
        n = len(transitions)
        default_start = np.ones(n) if np.tril(transitions, -1).any() else np.eye(n)[0]
        start = default_start if self.start is None else np.array(self.start)
        totals = transitions.sum(axis=1) + np.array(self.exit or 0.0)
        exits = None if self.exit is None else np.array(self.exit) / totals
        return Transitions(start / start.sum(), transitions / totals[:, None], exits)


Topology = Annotated[
    Annotated[Literal["left-right", "ergodic"], Tag("name")]
    | Annotated[CustomTopology, Tag("custom")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "custom"),
]


def initial_transitions(
    topology: Topology, n_states: int, skips: int, has_exit: bool, mean_length: float
) -> Transitions:
    if isinstance(topology, CustomTopology):
        return topology.initial()
    if topology == "ergodic":
        leave = 1 / (mean_length + 1) if has_exit else 0.0
        uniform = np.full(n_states, 1 / n_states)
        exits = np.full(n_states, leave) if has_exit else None
        return Transitions(uniform, np.tile(uniform * (1 - leave), (n_states, 1)), exits)

    # The last column is the exit. Each skipped state makes a move ten times less likely.
    move = min(n_states / mean_length, 0.5)
    rows = (1 - move) * np.eye(n_states, n_states + 1)
    for skipped in range(min(skips + 1, n_states)):
        rows += move * 0.1 ** min(skipped, 6) * np.eye(n_states, n_states + 1, skipped + 1)
    rows[: n_states - 1 if has_exit else n_states, -1] = 0
    rows /= rows.sum(axis=1, keepdims=True)
    exits = rows[:, -1].copy() if has_exit else None
    return Transitions(np.eye(n_states)[0], rows[:, :-1].copy(), exits)
