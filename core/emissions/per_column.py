"""A family for each column. Columns are independent given the state, so densities multiply."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints, Values
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.scaled import Cells
from trellis_hmm.core.base.wording import counted, named
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.exponential.bernoulli import Bernoulli
from trellis_hmm.core.emissions.exponential.gamma import Gamma
from trellis_hmm.core.emissions.exponential.poisson import Poisson
from trellis_hmm.core.emissions.exponential.von_mises import VonMises
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import (
    Emissions,
    EmissionSettings,
    Moments,
    Posteriors,
    States,
    Sums,
)
from trellis_hmm.core.emissions.support import Support
from trellis_hmm.core.errors import InvalidInput, located

COLUMN_FAMILIES: dict[str, type[Emissions]] = {
    family.family: family
    for family in (GaussianMixtures, Categorical, Poisson, Bernoulli, Gamma, VonMises)
}


@dataclass(frozen=True, eq=False)
class ColumnStatistics:
    parts: tuple[Any, ...]

    def __add__(self, other: "ColumnStatistics") -> "ColumnStatistics":
        return ColumnStatistics(tuple(a + b for a, b in zip(self.parts, other.parts, strict=True)))


@dataclass(frozen=True, eq=False)
class PerColumn(Emissions):
    """Each part sees only those frames that have a value in its column."""

    parts: tuple[Emissions, ...]

    family: ClassVar[str] = "mixed"

    @classmethod
    def initialise(
        cls,
        frames: StateFrames,
        sizes: Ints,
        is_left_right: bool,
        settings: EmissionSettings,
        random: np.random.Generator,
    ) -> Self:
        parts, states = [], np.arange(frames.n_states).repeat(frames.sizes)
        for column, name in enumerate(settings.families):
            family, alone = COLUMN_FAMILIES[name], settings.of_column(column)
            is_seen, values = _seen(family, frames.values[frames.rows, column], alone.n_symbols)
            # These frames are a sample, which could miss a rare symbol or a sparse column.
            extra = np.arange(alone.n_symbols if family.takes_symbols else int(not len(values)))
            values = np.append(values, _seen(family, extra.astype(values.dtype), len(extra))[1], 0)
            values.flags.writeable = False
            weights = np.append(frames.weights[is_seen], np.full(len(extra), 0.01))
            owners = np.append(states[is_seen], np.zeros_like(extra))
            seen = StateFrames.grouped(
                values, np.arange(len(values)), weights, owners, frames.n_states
            )
            # Symbols too start from their own state's frames, as the other columns do.
            parts.append(family.initialise(seen, sizes, True, alone, random))
        return cls(tuple(parts))

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, None]:
        shape = len(rows), len(states)
        mantissa, exponent = np.ones(shape), np.zeros(shape)
        for part, is_seen, seen in self._columns(values, rows):
            cells, _ = part.score(seen, np.arange(len(seen)), states)
            where = slice(None) if len(seen) == len(rows) else is_seen
            mantissa[where], carried = np.frexp(mantissa[where] * cells.mantissa)
            exponent[where] += cells.exponent + carried
        return Cells(mantissa, exponent), None

    def new_sums(self) -> Sums:
        return tuple(array for part in self.parts for array in part.new_sums())

    def accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        rows, states, occupancy, weights, _ = posteriors
        columns = zip(self._columns(values, rows), self._split(sums), strict=True)
        for (part, is_seen, seen), part_sums in columns:
            counted = occupancy.compress(is_seen, axis=0), weights[is_seen]
            part.accumulate(seen, Posteriors(np.arange(len(seen)), states, *counted), part_sums)

    def statistics(self, sums: Sums) -> ColumnStatistics:
        pairs = zip(self.parts, self._split(sums), strict=True)
        return ColumnStatistics(tuple(part.statistics(part_sums) for part, part_sums in pairs))

    def m_step(self, statistics: ColumnStatistics, settings: EmissionSettings) -> Self:
        parts = (
            part.m_step(statistics.parts[column], settings.of_column(column))
            for column, part in enumerate(self.parts)
        )
        return replace(self, parts=tuple(parts))

    def tidied(self, settings: EmissionSettings) -> Self:
        parts = (part.tidied(settings.of_column(c)) for c, part in enumerate(self.parts))
        return replace(self, parts=tuple(parts))

    def sample(self, states: Ints, random: np.random.Generator) -> Floats:
        return np.column_stack([p.sample(states, random) for p in self.parts]).astype(np.float64)

    def moments(self) -> Moments:
        """Symbols have no mean. Theirs is the likeliest, with the deviation of its indicator."""
        means, deviations = [], []
        for part in self.parts:
            found = part.moments()
            means.append(_as_column(part, found.means))
            deviations.append(found.deviations[np.arange(self.n_states), found.means.argmax(1)])
        return Moments(np.column_stack(means), np.column_stack(deviations))

    def expected(self, probabilities: Floats) -> Floats:
        return np.column_stack([_as_column(p, p.expected(probabilities)) for p in self.parts])

    def check(self, where: str, limits: Limits) -> None:
        limits.check("dimensions", self.width, where)
        for column, part in enumerate(self.parts):
            part.check(place := f"{where}, column {column}", limits)
            if part.n_states != self.n_states:
                raise InvalidInput(
                    f"{place} has {counted(part.n_states, 'state')}, "
                    f"but column 0 has {self.n_states}"
                )
            if not part.takes_symbols and part.width != 1:
                raise InvalidInput(f"{place} has the parameters of {part.width} columns")
            if part.sizes.max() > 1 or part.covariance_type not in (None, "diag"):
                raise InvalidInput(f"{place} must have one mean and one variance in each state")

    @property
    def families(self) -> list[str]:
        return [part.family for part in self.parts]

    @property
    def supports(self) -> list[Support]:
        return [column_support(type(part), part.width) for part in self.parts]

    @property
    def n_parameters(self) -> int:
        return sum(part.n_parameters for part in self.parts)

    @property
    def width(self) -> int:
        return len(self.parts)

    @property
    def n_states(self) -> int:
        return self.parts[0].n_states

    def arrays(self) -> dict[str, Floats]:
        """Named after their columns, as `0.rates`."""
        return {
            f"{column}.{name}": array
            for column, part in enumerate(self.parts)
            for name, array in part.arrays().items()
        }

    @classmethod
    def of_families(cls, names: Sequence[str], arrays: Mapping[str, Floats], sizes: Ints) -> Self:
        """The reverse of `arrays`."""
        columns: dict[str, dict[str, Floats]] = {str(column): {} for column in range(len(names))}
        if strays := [key for key in arrays if key.partition(".")[0] not in columns]:
            raise InvalidInput(f"these arrays belong to no column: {named(strays)}")
        for key, array in arrays.items():
            column, _, field = key.partition(".")
            columns[column][field] = array
        parts = []
        for name, (column, fields) in zip(names, columns.items(), strict=True):
            with located(f"column {column}"):
                parts.append(COLUMN_FAMILIES[name].from_arrays(fields, sizes))
        return cls(tuple(parts))

    def select(self, states: States) -> Self:
        return replace(self, parts=tuple(part.select(states) for part in self.parts))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*(each.parts for each in parts), strict=True)
        return cls(tuple(column[0].join(column) for column in columns))

    def _columns(self, values: Values, rows: Ints) -> Iterator[tuple[Emissions, Bools, Values]]:
        for part, column in zip(self.parts, values.take(rows, axis=0).T, strict=True):
            yield part, *_seen(type(part), column, part.width)

    def _split(self, sums: Sums) -> list[Sums]:
        remaining = iter(sums)
        return [tuple(islice(remaining, count)) for count in _sums_per_part(self)]


def column_support(family: type[Emissions], n_symbols: int = DEFAULT_LIMITS.symbols) -> Support:
    if not family.takes_symbols:
        return family.support
    wording = f"the symbols of this {family.family} column are whole numbers from 0"
    return Support(f"{wording} to {n_symbols - 1:,}", 0, n_symbols - 1, True)


@derived_once
def _sums_per_part(emissions: PerColumn) -> list[int]:
    return [len(part.new_sums()) for part in emissions.parts]


def _seen(family: type[Emissions], column: Values, n_symbols: int) -> tuple[Bools, Values]:
    """Which frames have a value, and those values in the form that the family takes."""
    if family.takes_symbols:
        is_seen = (column >= 0) & (column < n_symbols)  # Its kernels check no index.
        values = column[is_seen].astype(np.int64)
    else:
        is_seen = ~np.isnan(column)
        values = column[is_seen].reshape(-1, 1)
    values.flags.writeable = False  # As in `Sequences`, for which the kernels are compiled.
    return is_seen, values


def _as_column(part: Emissions, means: Floats) -> Floats:
    return means.argmax(axis=1).astype(np.float64) if part.takes_symbols else means
