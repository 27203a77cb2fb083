"""Models that sequences can be aligned to. The plain HMM is one, and an acoustic model another."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import counted, quote
from trellis_hmm.core.emissions.prior import Fixed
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
    state_names: tuple[str, ...] | None = None

    def graph(self, transcript: Any = None) -> Graph:
        return self.transitions.graph

    @property
    def n_transitions(self) -> int:
        return len(self.graph().source) + self.n_states

    def with_transitions_from(self, counts: Floats) -> Self:
        return replace(self, transitions=self.transitions.m_step(counts))

    @property
    def n_parameters(self) -> int:
        return self.n_free_parameters(())

    def n_free_parameters(self, fixed: Collection[Fixed]) -> int:
        """What information criteria count, after a training that held some `fixed`."""
        return self.transitions.n_free_parameters(fixed) + self.emissions.n_free_parameters(fixed)

    @property
    def shown_names(self) -> list[str]:
        """A state without a name goes by its number."""
        return list(self.state_names or map(str, range(self.n_states)))

    def check(self, where: str, limits: Limits = DEFAULT_LIMITS) -> None:
        """Refuse an HMM that could not be scored, naming the state and row at fault."""
        self.transitions.check(where, limits)
        self.emissions.check(where, limits)
        if self.n_states != self.transitions.n_states:
            raise InvalidInput(
                f"{where} has {self.n_states} states, "
                f"but start has {self.transitions.n_states} entries"
            )
        if self.state_names is not None:
            check_state_names(self.state_names, self.n_states, f"{where}: state_names")


def check_state_names(names: Sequence[str], n_states: int, where: str) -> None:
    if len(names) != n_states:
        raise InvalidInput(
            f"{where} has {counted(len(names), 'name')}, for {counted(n_states, 'state')}"
        )
    seen = set()
    for name in names:
        if not name or clean_text(name, where) != name:
            raise InvalidInput(f"{where}: {quote(name)} must be trimmed text, and not empty")
        if name in seen:
            raise InvalidInput(f"{where} has {quote(name)} twice")
        seen.add(name)
