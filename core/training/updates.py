"""The maximisation step: parameters from statistics. What saw no data keeps its old value."""

from dataclasses import replace

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, offsets_of
from trellis_hmm.core.inference.statistics import (
    GaussianStatistics,
    Statistics,
    SymbolStatistics,
    products,
)
from trellis_hmm.core.models.emissions import GaussianMixtures, SymbolTables
from trellis_hmm.core.models.hmm import Chain
from trellis_hmm.core.training.floors import Floor

EMPTY_WEIGHT = 1e-7


def update_chain(chain: Chain, start: Floats, transitions: Floats, ends: Floats) -> Chain:
    """From expected counts. A count needs a non-zero probability, so zeros stay zero."""
    new_start = start / start.sum() * (1 - chain.bypass) if start.any() else chain.start
    if chain.exit is None:
        return replace(chain, start=new_start, transitions=_rows(transitions, chain.transitions))
    old = np.column_stack([chain.transitions, chain.exit])
    rows = _rows(np.column_stack([transitions, ends]), old)
    return Chain(new_start, rows[:, :-1].copy(), rows[:, -1].copy(), chain.bypass)


def update_chain_from(chain: Chain, statistics: Statistics) -> Chain:
    return update_chain(chain, statistics.start, statistics.transitions, statistics.ends)


def update_tables(
    tables: SymbolTables, statistics: SymbolStatistics, pseudo_count: float
) -> SymbolTables:
    return SymbolTables(_rows(statistics.counts + pseudo_count, tables.probabilities))


def update_mixtures(
    mixtures: GaussianMixtures, statistics: GaussianStatistics, floor: Floor
) -> GaussianMixtures:
    occupancy = statistics.occupancy
    in_state = state_totals(mixtures, occupancy).repeat(mixtures.sizes)
    weights = np.divide(occupancy, in_state, out=mixtures.weights.copy(), where=in_state > 0)
    fed = occupancy > EMPTY_WEIGHT * in_state
    average = statistics.scaled(np.divide(1, occupancy, out=np.zeros(len(fed)), where=fed))
    shifts = average.first
    covariances = average.second - products(shifts, shifts, average.second)
    covariances[~fed] = mixtures.covariances[~fed]
    return GaussianMixtures(
        mixtures.offsets, weights, mixtures.means + shifts, floor.apply(covariances)
    )


def state_totals(mixtures: GaussianMixtures, per_gaussian: Floats) -> Floats:
    """(N,) sums of (K,) values within each state."""
    return np.add.reduceat(per_gaussian, mixtures.offsets[:-1])


def keep_components(mixtures: GaussianMixtures, kept: Bools) -> GaussianMixtures:
    """Drop the other components, and share their weight out. Every state must keep one."""
    if kept.all():
        return mixtures
    weights = mixtures.weights * kept
    weights /= state_totals(mixtures, weights).repeat(mixtures.sizes)
    sizes = np.bincount(mixtures.owners[kept], minlength=mixtures.n_states)
    return GaussianMixtures(
        offsets_of(sizes), weights[kept], mixtures.means[kept], mixtures.covariances[kept]
    )


def drop_empty(mixtures: GaussianMixtures) -> GaussianMixtures:
    return keep_components(mixtures, mixtures.weights > EMPTY_WEIGHT)


def _rows(counts: Floats, old: Floats) -> Floats:
    totals = counts.sum(axis=1, keepdims=True)
    rows: Floats = np.divide(counts, totals, out=np.array(old, np.float64), where=totals > 0)
    return rows
