"""Which transitions a new HMM may use, and their first probabilities."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from trellis_hmm.core.base.options import Options
from trellis_hmm.core.inference.graph import NEVER, first_frames
from trellis_hmm.core.models.hmm import Chain

Odds = Annotated[float, Field(ge=0, le=1e30)]


class CustomTopology(Options):
    """Probabilities to start from, or just a mask of 0s and 1s. Rows are scaled to sum to 1."""

    transitions: list[list[Odds]] = Field(min_length=1, description="As [from][to].")
    start: list[Odds] | None = Field(
        None, description="By default the first state if no arc leads back, else any state."
    )
    exit: list[Odds] | None = Field(None, description="If given, paths must end where it is not 0.")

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
        chain = self.chain()
        reached = first_frames(chain.start > 0, chain.transitions > 0) < NEVER
        if chain.exit is not None and not chain.exit[reached].any():
            raise ValueError("no path leads from the start to an exit")
        return self

    def chain(self) -> Chain:
        transitions = np.array(self.transitions)
        n = len(transitions)
        default_start = np.ones(n) if np.tril(transitions, -1).any() else np.eye(n)[0]
        start = default_start if self.start is None else np.array(self.start)
        totals = transitions.sum(axis=1) + np.array(self.exit or 0.0)
        exits = None if self.exit is None else np.array(self.exit) / totals
        return Chain(start / start.sum(), transitions / totals[:, None], exits)


Topology = Annotated[
    Annotated[Literal["left-right", "ergodic"], Tag("name")]
    | Annotated[CustomTopology, Tag("custom")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "custom"),
]


def first_chain(
    topology: Topology, n_states: int, skips: int, has_exit: bool, mean_length: float
) -> Chain:
    if isinstance(topology, CustomTopology):
        return topology.chain()
    if topology == "ergodic":
        leave = 1 / (mean_length + 1) if has_exit else 0.0
        uniform = np.full(n_states, 1 / n_states)
        exits = np.full(n_states, leave) if has_exit else None
        return Chain(uniform, np.tile(uniform * (1 - leave), (n_states, 1)), exits)

    # The last column is the exit. Each skipped state makes a move ten times less likely.
    move = min(n_states / mean_length, 0.5)
    odds = (1 - move) * np.eye(n_states, n_states + 1)
    for skipped in range(min(skips + 1, n_states)):
        odds += move * 0.1 ** min(skipped, 6) * np.eye(n_states, n_states + 1, skipped + 1)
    odds[: n_states - 1 if has_exit else n_states, -1] = 0
    odds /= odds.sum(axis=1, keepdims=True)
    exits = odds[:, -1].copy() if has_exit else None
    return Chain(np.eye(n_states)[0], odds[:, :-1].copy(), exits)
