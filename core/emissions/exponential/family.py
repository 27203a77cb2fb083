"""What these families share: log p(x) = base(x) + Σ natural parameter · statistic(x).

A missing value has every statistic 0, so it adds nothing to a score and counts in no sum.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.checks import check_range, check_shape
from trellis_hmm.core.base.compiled import lean_kernel
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.scaled import LN2, Cells
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.protocol import (
    Emissions,
    EmissionSettings,
    Posteriors,
    States,
    Sums,
)
from trellis_hmm.core.errors import InvalidInput

_BLOCK_TERMS = 2**15  # The statistics of this many stay in the cache.
_FIRST_PULL = 0.05  # A start that gave a value no probability could never learn otherwise.


class Parameter(NamedTuple):
    lowest: float
    highest: float
    blank: float  # for a column in which nothing was seen
    is_per_column: bool = True  # or else a state has a single one


@dataclass(frozen=True, eq=False)
class ExponentialFamily(Emissions):
    """Statistics and their sums have the axes (K statistics, frames or states, D columns)."""

    parameters: ClassVar[Mapping[str, Parameter]]

    @abstractmethod
    def natural(self) -> list[Floats]:
        """K arrays (N, D). One may hold -inf where its statistic is never negative."""

    @staticmethod
    @abstractmethod
    def expand(frames: Floats, terms: Floats, base: Floats) -> None:
        """A kernel that writes the statistics and the (T,) base measure over zeros."""

    @classmethod
    @abstractmethod
    def estimate(cls, sums: Floats, settings: EmissionSettings) -> Self:
        """The likeliest parameters, and NaN for those that the sums say nothing about."""

    @staticmethod
    def occupancy(sums: Floats) -> Floats:
        """How many frames each state saw in each column."""
        return np.asarray(sums[0])

    @classmethod
    def blank(cls, n_states: int, width: int) -> Self:
        return cls(
            **{
                name: np.full((n_states, width if kind.is_per_column else 1), kind.blank)
                for name, kind in cls.parameters.items()
            }
        )

    @classmethod
    def initialise(
        cls,
        frames: StateFrames,
        sizes: Ints,
        is_left_right: bool,
        settings: EmissionSettings,
        random: np.random.Generator,
    ) -> Self:
        blank = cls.blank(frames.n_states, frames.values.shape[1])
        sums = gather_statistics(blank, frames)
        pulls = _FIRST_PULL * np.maximum(frames.totals() / frames.weights.sum(), 1e-6)
        settings = replace(settings, pseudo_count=0.1)  # These frames could miss a rare value.
        return blank.m_step(sums + pulls[:, None] * sums.sum(axis=1, keepdims=True), settings)

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, None]:
        cells = Cells(*np.empty((2, len(rows), len(states))))
        natural = _by_statistic(self).take(states, axis=2)
        for block, terms, base in self._blocks(values, rows):
            _score(terms, base, natural, cells.mantissa[block], cells.exponent[block])
        return cells, None

    def new_sums(self) -> Sums:
        return (np.zeros(_by_statistic(self).shape),)

    def accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        rows, states, occupancy, weights, _ = posteriors
        found = np.zeros((*sums[0].shape[:2], len(states)))
        for block, terms, _ in self._blocks(values, rows):
            _add(terms, np.multiply(occupancy[block], weights[block, None], order="C"), found)
        sums[0][:, :, states] += found

    def statistics(self, sums: Sums) -> Floats:
        return np.ascontiguousarray(sums[0].transpose(0, 2, 1))

    def m_step(self, statistics: Floats, settings: EmissionSettings) -> Self:
        if settings.prior.frames:
            overall = statistics.sum(axis=1, keepdims=True)
            seen = self.occupancy(overall)
            statistics = statistics + settings.prior.frames * overall / np.where(seen, seen, 1)
        with np.errstate(all="ignore"):
            new = self.estimate(statistics, settings).arrays()
        for name, old in self.arrays().items():
            lowest, highest, *_ = self.parameters[name]
            new[name] = np.where(np.isnan(new[name]), old, np.clip(new[name], lowest, highest))
        return type(self)(**new)

    def check(self, where: str, limits: Limits) -> None:
        arrays = self.arrays()
        for name, array in arrays.items():
            if array.ndim != 2 or array.size == 0:
                raise InvalidInput(f"{where}: {name} must be states × columns, and not empty")
            lowest, highest, _, is_per_column = self.parameters[name]
            shape = self.n_states, self.width if is_per_column else 1
            check_shape(array, shape, f"{where}: {name}")
            check_range(array, lowest, highest, f"{where}: {name}")
        limits.check("dimensions", self.width, where)

    @property
    def n_parameters(self) -> int:
        return sum(array.size for array in self.arrays().values())

    def _blocks(self, values: Values, rows: Ints) -> Iterator[tuple[slice, Floats, Floats]]:
        n_terms, width, _ = _by_statistic(self).shape
        size = max(_BLOCK_TERMS // (n_terms * width), 1)
        for first in range(0, len(rows), size):
            block = slice(first, first + size)
            frames = np.ascontiguousarray(values.take(rows[block], axis=0), np.float64)
            terms, base = np.zeros((n_terms, *frames.shape)), np.zeros(len(frames))
            self.expand(frames, terms, base)
            yield block, terms, base


@derived_once
def _by_statistic(emissions: ExponentialFamily) -> Floats:
    """(K, D, N), so that the states lie side by side."""
    with np.errstate(divide="ignore"):
        return np.ascontiguousarray(np.array(emissions.natural(), np.float64).transpose(0, 2, 1))


@lean_kernel
def _score(
    terms: Floats, base: Floats, natural: Floats, mantissa: Floats, exponent: Floats
) -> None:
    n_terms, width, n_states = natural.shape
    for t in range(len(base)):
        for j in range(n_states):
            exponent[t, j] = base[t]
        for k in range(n_terms):
            for d in range(width):
                term = terms[k, t, d]
                if term != 0:  # Here 0 · -inf is 0.
                    for j in range(n_states):
                        exponent[t, j] += term * natural[k, d, j]
        for j in range(n_states):
            bits = exponent[t, j] / LN2
            exponent[t, j] = np.floor(bits)
            mantissa[t, j] = np.exp2(min(bits - exponent[t, j], 1.0)) if bits > -np.inf else 0.0


@lean_kernel
def _add(terms: Floats, occupancy: Floats, sums: Floats) -> None:
    n_terms, width, n_states = sums.shape
    for t in range(len(occupancy)):
        for k in range(n_terms):
            for d in range(width):
                term = terms[k, t, d]
                if term != 0:
                    for j in range(n_states):
                        sums[k, d, j] += term * occupancy[t, j]
