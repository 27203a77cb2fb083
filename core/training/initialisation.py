"""The emissions that training starts from."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.kmeans import cluster, sample_size
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.training.task import LabelTask


def initial_emissions(
    family: type[Emissions], chain: Transitions, components: int, task: LabelTask
) -> Emissions:
    """Assign frames to the states, evenly along a left-right chain or else by k-means."""
    sequences, n_states, settings = task.sequences, chain.n_states, task.settings
    components, is_left_right = components if family.is_mixture else 1, chain.is_left_right
    if family.takes_symbols:  # A sample could miss a rare one.
        count = sequences.n_frames
    elif is_left_right:
        count = n_states * sample_size(components)
    else:
        count = sample_size(n_states * components)
    owners, places = sequences.thinned(max(count, sample_size(n_states)))
    rows, weights = sequences.starts[owners] + places, sequences.weights[owners]
    if is_left_right or family.takes_symbols:
        states = _even_cut(places, sequences.lengths[owners], n_states)
    else:
        points = sequences.values[rows].astype(np.float64)
        clusters = cluster(points, weights, n_states, settings.floor, task.random)
        states = _in_time_order(clusters, places / sequences.lengths[owners])

    frames = StateFrames.grouped(sequences.values, rows, weights, states, n_states)
    sizes = task.affordable_sizes(frames.totals(), components)
    emissions = family.initialise(frames, sizes, is_left_right, settings, task.random)
    if missing := int(sizes.sum() - emissions.sizes.sum()):
        task.log.warn(f"{counted(missing, 'component')} dropped as empty: too few distinct frames")
    return emissions


def _even_cut(places: Ints, lengths: Ints, n_states: int) -> Ints:
    """A sequence shorter than the chain gives one frame each to the first states."""
    return places * n_states // np.maximum(lengths, n_states)


def _in_time_order(clusters: Ints, times: Floats) -> Ints:
    """Number early clusters first, which suits topologies that begin in their first state."""
    mean_times = np.bincount(clusters, times) / np.bincount(clusters)
    return np.argsort(np.argsort(mean_times, kind="stable"))[clusters]
