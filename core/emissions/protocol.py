"""What the engine asks of an emission family. Nothing outside a family's file knows more."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.base.wording import listed, named
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.prior import EmissionPrior, Fixed
from trellis_hmm.core.emissions.support import ANY_NUMBER, Support
from trellis_hmm.core.errors import InvalidInput, located

States = range | Ints
"""Some of the states, each once."""

Constraint = Literal["tied", "spherical"] | None
"""On the covariances of Gaussians."""

Sums = tuple[Floats, ...]
"""The accumulators of an E-step. Those of two parts of the data add up, array by array."""


class Posteriors(NamedTuple):
    """How much the frames `values[rows]` count for some states; for the others, nothing."""

    rows: Ints  # (T,)
    states: States
    occupancy: Floats  # (T, len(states)) P(state | sequence)
    weights: Floats  # (T,) of the sequences that the frames belong to
    responsibilities: Values | None = None  # from `score`, if they were kept


class Moments(NamedTuple):
    """What each state emits, in the data's units. For symbols, a column is a symbol's share."""

    means: Floats  # (N, width)
    deviations: Floats  # (N, width)


@dataclass(frozen=True, eq=False)
class EmissionSettings:
    """What a recipe and the data decide for every family. Each takes what concerns it."""

    floor: Floor
    pseudo_count: float = 0.0
    is_full: bool = False
    n_symbols: int = 0
    families: tuple[str, ...] = ()  # if each column has its own
    largest: Floats | None = None  # (D,) over all labels, unless every column is Gaussian
    prior: EmissionPrior = EmissionPrior()  # noqa: RUF009
    fixed: tuple[Fixed, ...] = ()

    def of_column(self, column: int) -> Self:
        """For a family that sees this column alone, as frames or as symbols."""
        return replace(
            self,
            floor=self.floor.of_column(column),
            n_symbols=0 if self.largest is None else int(self.largest[column]) + 1,
        )


class Scorer(ABC):
    """All that the recursions need."""

    @property
    @abstractmethod
    def n_states(self) -> int: ...

    @abstractmethod
    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, Values | None]:
        """The densities of `values[rows]` in `states`, as new arrays.

        With `keep`, a mixture also returns its responsibilities, to save `accumulate` the work.
        """

    @property
    def responsibility_bytes(self) -> int:
        """What keeping them costs for each frame."""
        return 0


@dataclass(frozen=True, eq=False)
class Emissions(Scorer):
    """The immutable parameters of N states. Each field is an array with a row for each state."""

    family: ClassVar[str]  # its name in recipes and in stored models
    support: ClassVar[Support] = ANY_NUMBER  # of each column of its frames
    takes_symbols: ClassVar[bool] = False
    is_mixture: ClassVar[bool] = False
    constraint: ClassVar[Constraint] = None

    @classmethod
    @abstractmethod
    def initialise(
        cls,
        frames: StateFrames,
        sizes: Ints,
        is_left_right: bool,
        settings: EmissionSettings,
        random: np.random.Generator,
    ) -> Self:
        """From a first guess at each state's frames, with up to `sizes` components in each."""

    @abstractmethod
    def new_sums(self) -> Sums: ...

    @abstractmethod
    def accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        """Add to `sums`. It may use up the responsibilities."""

    def statistics(self, sums: Sums) -> Any:
        """The sufficient statistics, in a form that can be added with `+`."""
        [only] = sums
        return only

    @abstractmethod
    def m_step(self, statistics: Any, settings: EmissionSettings) -> Self:
        """The likeliest parameters. What saw no data keeps its old value."""

    def tidied(self, settings: EmissionSettings) -> Self:
        """After each step of a recipe: without empty components, and blind to constant columns."""
        return self

    @abstractmethod
    def sample(self, states: Ints, random: np.random.Generator) -> Values:
        """One frame or symbol from each of `states`."""

    @abstractmethod
    def moments(self) -> Moments: ...

    def expected(self, probabilities: Floats) -> Floats:
        """(T, width) the mean frame, given (T, N) probabilities of the states."""
        return probabilities @ self.moments().means

    @abstractmethod
    def check(self, where: str, limits: Limits) -> None:
        """Refuse parameters that could not be scored, naming the state at fault."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free parameters."""

    def n_free_parameters(self, fixed: Collection[Fixed]) -> int:
        return 0 if "emissions" in fixed else self.n_parameters

    @property
    def families(self) -> str | list[str]:
        """As a recipe would say it."""
        return self.family

    @property
    def supports(self) -> list[Support]:
        """One for each column, or one for all."""
        return [self.support]

    @property
    def width(self) -> int:
        """The number of values in a frame, or of symbols in the alphabet."""
        return int(next(iter(self.arrays().values())).shape[1])

    @property
    def n_states(self) -> int:
        return len(next(iter(self.arrays().values())))

    @property
    def sizes(self) -> Ints:
        """(N,) the number of components in each state."""
        return np.ones(self.n_states, np.int64)

    @property
    def covariance_type(self) -> Literal["diag", "full"] | None:
        return None

    def arrays(self) -> dict[str, Floats]:
        """What a bundle stores, beside `family` and `sizes`."""
        return {array.name: getattr(self, array.name) for array in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], sizes: Ints) -> Self:
        require_fields(arrays, [array.name for array in fields(cls)], cls.family)
        return cls(**arrays)

    def by_state(self) -> list[dict[str, Floats]]:
        """The parameters as people read and write them."""
        arrays = self.arrays()
        return [{name: rows[j] for name, rows in arrays.items()} for j in range(self.n_states)]

    @classmethod
    def from_state(cls, state: Mapping[str, Floats], where: str) -> Self:
        """The reverse of `by_state`, for one state."""
        with located(where):
            return cls.from_arrays({k: row[None] for k, row in state.items()}, np.ones(1, np.int64))

    def select(self, states: States) -> Self:
        """These states alone, in this order."""
        return replace(self, **{name: rows[states] for name, rows in self.arrays().items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The states of all `parts`, in order."""
        arrays = [part.arrays() for part in parts]
        joined = {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}
        return cls.from_arrays(joined, np.concatenate([part.sizes for part in parts]))


def require_fields(given: Iterable[str], needed: Sequence[str], family: str) -> None:
    if sorted(given) != sorted(needed):
        raise InvalidInput(f"{family} emissions need {listed(needed)}, but have {named(given)}")


def add_sums(shards: Sequence[Sums]) -> Sums:
    """Add the shards' arrays, in order, into those of the first."""
    totals = shards[0]
    for shard in shards[1:]:
        for total, part in zip(totals, shard, strict=True):
            total += part
    return totals
