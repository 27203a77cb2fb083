"""One way to score frames and gather statistics, whatever the states emit."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.inference.gaussian_scorer import GaussianScorer
from trellis_hmm.core.inference.graph import split_exponents
from trellis_hmm.core.inference.statistics import SymbolStatistics
from trellis_hmm.core.kernels import symbols
from trellis_hmm.core.kernels.lattice import Cells
from trellis_hmm.core.models.emissions import Emissions, GaussianMixtures, SymbolTables

_NO_SHARES = np.empty(0)


class SymbolScorer:
    """The counterpart of `GaussianScorer`. A table has no components, so there are no shares."""

    share_bytes = 0

    def __init__(self, tables: SymbolTables) -> None:
        self.n_states = tables.n_states
        self._table = split_exponents(np.ascontiguousarray(tables.probabilities.T))

    def score(
        self, values: Values, rows: Ints, states: range, keep_shares: bool = False
    ) -> tuple[Cells, Values]:
        cells = Cells(*np.empty((2, len(rows), len(states))))
        for table, out in zip(self._table, cells, strict=True):
            symbols.look_up(values, rows, table, states.start, out)
        return cells, _NO_SHARES

    def shares(self, values: Values, rows: Ints, states: range) -> Values:
        return _NO_SHARES

    def new_sums(self) -> tuple[Floats]:
        return (np.zeros(self._table.mantissa.shape),)

    def accumulate(
        self,
        values: Values,
        rows: Ints,
        states: range,
        shares: Values,
        occupancy: Floats,
        weights: Floats,
        sums: tuple[Floats, ...],
    ) -> None:
        symbols.count(values, rows, occupancy, weights, states.start, sums[0])

    def statistics(self, sums: tuple[Floats, ...]) -> SymbolStatistics:
        return SymbolStatistics(np.ascontiguousarray(sums[0].T))


Scorer = GaussianScorer | SymbolScorer


@derived_once
def scorer_of(emissions: Emissions) -> Scorer:
    if isinstance(emissions, GaussianMixtures):
        return GaussianScorer(emissions)
    return SymbolScorer(emissions)
