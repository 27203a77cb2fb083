"""Models that sequences can be aligned to. The plain HMM is one, and an acoustic model another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.hmm.transitions import Transitions


class GraphModel(ABC):
    """Emissions, and a graph through them for each sequence. Trainers need to know no more."""

    emissions: Emissions

    @abstractmethod
    def graph(self, transcript: Any = None) -> Graph: ...

    @property
    @abstractmethod
    def n_transitions(self) -> int:
        """How many transition ids its graphs use."""

    @abstractmethod
    def with_transitions_from(self, counts: Floats) -> Self:
        """The M-step of the transitions, from counts by transition id."""

    def with_emissions(self, emissions: Emissions) -> Self:
        return cast(Self, replace(cast(Any, self), emissions=emissions))

    @property
    def n_states(self) -> int:
        return self.emissions.n_states


AnyModel = TypeVar("AnyModel", bound=GraphModel)


@dataclass(frozen=True, eq=False)
class Hmm(GraphModel):
    transitions: Transitions
    emissions: Emissions

    def graph(self, transcript: Any = None) -> Graph:
        return self.transitions.graph

    @property
    def n_transitions(self) -> int:
        return len(self.graph().source) + self.n_states

    def with_transitions_from(self, counts: Floats) -> Self:
        return replace(self, transitions=self.transitions.m_step(counts))

    @property
    def n_parameters(self) -> int:
        return self.transitions.n_parameters + self.emissions.n_parameters

    def check(self, where: str, limits: Limits = DEFAULT_LIMITS) -> None:
        """Refuse an HMM that could not be scored, naming the state and row at fault."""
        self.transitions.check(where, limits)
        self.emissions.check(where, limits)
        if self.n_states != self.transitions.n_states:
            raise InvalidInput(
                f"{where} has {self.n_states} states, "
                f"but start has {self.transitions.n_states} entries"
            )
