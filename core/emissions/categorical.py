"""Categorical emissions: each state has a probability for every symbol of an alphabet."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values, draw_indices, normalised_rows
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.checks import check_distribution
from trellis_hmm.core.base.compiled import kernel
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.scaled import Cells, split_exponents
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.protocol import (
    Emissions,
    EmissionSettings,
    Moments,
    Posteriors,
    States,
    Sums,
)
from trellis_hmm.core.errors import InvalidInput


@dataclass(frozen=True, eq=False)
class Categorical(Emissions):
    probabilities: Floats  # (N, S); each row sums to 1

    family: ClassVar[str] = "categorical"
    takes_symbols: ClassVar[bool] = True

    @classmethod
    def initialise(
        cls,
        frames: StateFrames,
        sizes: Ints,
        is_left_right: bool,
        settings: EmissionSettings,
        random: np.random.Generator,
    ) -> Self:
        """The symbols' frequencies, tilted towards each state's own, or else at random."""
        counts = np.zeros((frames.n_states, settings.n_symbols + 1))
        states = np.arange(frames.n_states).repeat(frames.sizes)
        np.add.at(counts, (states, frames.values[frames.rows]), frames.weights)
        counts = counts[:, :MISSING] if counts[:, :MISSING].any() else counts[:, :MISSING] + 1
        overall = counts.sum(axis=0) / frames.n_states
        if is_left_right:
            counts += overall * random.uniform(0.05, 0.15, counts.shape)
        else:
            counts = overall * random.gamma(1.0, size=counts.shape)
        return cls(counts / counts.sum(axis=1, keepdims=True))

    def score(
        self, values: Values, rows: Ints, states: States, keep: bool = False
    ) -> tuple[Cells, None]:
        cells = Cells(*np.empty((2, len(rows), len(states))))
        for table, out in zip(_by_symbol(self), cells, strict=True):
            if isinstance(states, range):
                _look_up(values, rows, table, states.start, out)
            else:
                out[:] = table[np.ix_(values[rows], states)]
        return cells, None

    def new_sums(self) -> Sums:
        return (np.zeros((self.width + 1, self.n_states)),)

    def accumulate(self, values: Values, posteriors: Posteriors, sums: Sums) -> None:
        rows, states, occupancy, weights, _ = posteriors
        if isinstance(states, range):
            _count(values, rows, occupancy, weights, states.start, sums[0])
        else:
            np.add.at(sums[0], np.ix_(values[rows], states), occupancy * weights[:, None])

    def statistics(self, sums: Sums) -> Floats:
        """(N, S) expected counts."""
        return np.ascontiguousarray(sums[0][:MISSING].T)

    def m_step(self, statistics: Floats, settings: EmissionSettings) -> Self:
        overall = statistics.sum(axis=0) / (statistics.sum() or 1)
        counts = statistics + settings.pseudo_count + settings.prior.frames * overall
        return type(self)(normalised_rows(counts, self.probabilities))

    def sample(self, states: Ints, random: np.random.Generator) -> Ints:
        symbols = np.empty(len(states), np.int64)
        for state in np.unique(states):
            here = states == state
            symbols[here] = draw_indices(self.probabilities[state], random.random(here.sum()))
        return symbols

    def moments(self) -> Moments:
        return Moments(self.probabilities, np.sqrt(self.probabilities * (1 - self.probabilities)))

    def check(self, where: str, limits: Limits) -> None:
        if self.probabilities.ndim != 2:
            raise InvalidInput(f"{where}: probabilities must be states × symbols")
        limits.check("symbols", self.width, where)
        for state, row in enumerate(self.probabilities):
            check_distribution(row, f"{where}, state {state}: probabilities")

    @property
    def n_parameters(self) -> int:
        return self.n_states * (self.width - 1)

    @property
    def n_states(self) -> int:
        return len(self.probabilities)


@derived_once
def _by_symbol(emissions: Categorical) -> Cells:
    """(S + 1, N), so that a frame's probabilities lie side by side. The last is for MISSING."""
    return split_exponents(np.vstack([emissions.probabilities.T, np.ones(emissions.n_states)]))


@kernel
def _look_up(symbols: Ints, rows: Ints, table: Floats, first_state: int, out: Floats) -> None:
    base = np.uint32(first_state)
    for t in range(len(rows)):
        symbol = min(np.uint32(symbols[rows[t]]), np.uint32(len(table) - 1))
        for column in range(out.shape[1]):
            out[t, column] = table[symbol, base + column]


@kernel
def _count(
    symbols: Ints, rows: Ints, occupancy: Floats, weights: Floats, first_state: int, counts: Floats
) -> None:
    base = np.uint32(first_state)
    for t in range(len(rows)):
        symbol, weight = min(np.uint32(symbols[rows[t]]), np.uint32(len(counts) - 1)), weights[t]
        for column in range(occupancy.shape[1]):
            counts[symbol, base + column] += weight * occupancy[t, column]
