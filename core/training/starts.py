"""The emissions that training starts from."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.inference.state_frames import StateFrames
from trellis_hmm.core.models.emissions import GaussianMixtures, SymbolTables
from trellis_hmm.core.models.hmm import Chain
from trellis_hmm.core.training.clusters import cluster, clustered_mixtures, sample_size
from trellis_hmm.core.training.task import LabelTask


def first_mixtures(
    chain: Chain, components: int, is_full: bool, task: LabelTask
) -> GaussianMixtures:
    """Deal frames out to the states, evenly along a chain or else by clustering; then k-means."""
    sequences, n_states = task.sequences, chain.n_states
    ordered = _runs_one_way(chain)
    count = n_states * sample_size(components) if ordered else sample_size(n_states * components)
    owners, places = sequences.thinned(max(count, sample_size(n_states)))
    rows, weights = sequences.starts[owners] + places, sequences.weights[owners]
    if ordered:
        states = _even_cut(places, sequences.lengths[owners], n_states)
    else:
        points = sequences.values[rows].astype(np.float64)
        clusters = cluster(points, weights, n_states, task.rules.floor, task.random)
        states = _in_time_order(clusters, places / sequences.lengths[owners])

    frames = StateFrames.grouped(sequences.values, rows, weights, states, n_states)
    sizes = task.affordable_sizes(frames.totals(), components)
    mixtures = clustered_mixtures(frames, sizes, is_full, task.rules.floor, task.random)
    if missing := int(sizes.sum()) - mixtures.n_components:
        task.log.warn(f"{counted(missing, 'component')} dropped as empty: too few distinct frames")
    return mixtures


def first_tables(chain: Chain, n_symbols: int, task: LabelTask) -> SymbolTables:
    """The label's symbol frequencies, tilted by an even cut along a chain, or else at random."""
    sequences, n_states = task.sequences, chain.n_states
    owners, places = sequences.thinned(sequences.n_frames)
    symbols = sequences.values[sequences.starts[owners] + places]
    counts = np.zeros((n_states, n_symbols))
    states = _even_cut(places, sequences.lengths[owners], n_states)
    np.add.at(counts, (states, symbols), sequences.weights[owners])
    overall = counts.sum(axis=0) / n_states
    if _runs_one_way(chain):
        odds = counts + overall * task.random.uniform(0.05, 0.15, counts.shape)
    else:
        odds = overall * task.random.gamma(1.0, size=counts.shape)
    return SymbolTables(odds / odds.sum(axis=1, keepdims=True))


def _runs_one_way(chain: Chain) -> bool:
    return not np.tril(chain.transitions, -1).any() and not chain.start[1:].any()


def _even_cut(places: Ints, lengths: Ints, n_states: int) -> Ints:
    """A sequence shorter than the chain gives one frame each to the first states."""
    return places * n_states // np.maximum(lengths, n_states)


def _in_time_order(clusters: Ints, times: Floats) -> Ints:
    """Number early clusters first, which suits topologies that begin in their first state."""
    mean_times = np.bincount(clusters, times) / np.bincount(clusters)
    return np.argsort(np.argsort(mean_times, kind="stable"))[clusters]
