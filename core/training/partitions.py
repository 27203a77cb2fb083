"""Ways to guess each frame's state before there is a model. Each suits another kind of series."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.kmeans import k_means, sample_size

Partition = Callable[[Floats, int, np.random.Generator], Ints]
"""From (T, D) points in order of time, and a number of states, to (T,) states."""

_SYMBOL_DIMENSIONS = 8
_FARTHEST = 10.0  # In deviations: one wild frame should not be worth a state.


def points_of(sequences: Sequences, random: np.random.Generator) -> Floats:
    """(T, D) standardised frames. Symbols lie close if they tend to be followed by the same."""
    values = sequences.values[sequences.rows()]
    if sequences.is_discrete:
        _, symbols, counts = np.unique(values, return_inverse=True, return_counts=True)
        places = random.normal(size=(len(counts), _SYMBOL_DIMENSIONS))
        followers = np.zeros(places.shape)
        np.add.at(followers, symbols, places[np.roll(symbols, -1)])
        values = (followers / counts[:, None])[symbols]
    known = np.ma.masked_invalid(values.astype(np.float64))
    points: Floats = ((known - known.mean(axis=0)) / known.std(axis=0)).filled(0.0)
    return points.clip(-_FARTHEST, _FARTHEST)


def _by_clusters(points: Floats, n_states: int, random: np.random.Generator) -> Ints:
    """K-means, with each column given a random say."""
    points = points * random.exponential(size=points.shape[1])
    sample = points[random.integers(len(points), size=min(len(points), sample_size(n_states)))]
    labels = k_means(sample, np.ones(len(sample)), random.random((n_states, 1)), 3)
    return _nearest(points, np.array([sample[labels == k].mean(axis=0) for k in np.unique(labels)]))


def _by_examples(points: Floats, n_states: int, random: np.random.Generator) -> Ints:
    """Around random frames, so that states go where the data is dense, however narrow it is."""
    return _nearest(points, points[random.integers(len(points), size=n_states)])


def _by_rank(points: Floats, n_states: int, random: np.random.Generator) -> Ints:
    """Bands of one column, of roughly equal shares."""
    column = points[:, random.integers(points.shape[1])]
    shares = random.dirichlet(np.full(n_states, 5.0))
    states: Ints = np.quantile(column, shares.cumsum()[:-1].clip(max=1)).searchsorted(column)
    return states


def _by_level(points: Floats, n_states: int, random: np.random.Generator) -> Ints:
    """For lasting states that differ too little to show in a single frame."""
    return _by_clusters(_smoothed(points, n_states, random), n_states, random)


def _by_volatility(points: Floats, n_states: int, random: np.random.Generator) -> Ints:
    """For states that differ in spread."""
    moves = _smoothed(np.abs(np.diff(points, axis=0, prepend=points[-1:])), n_states, random)
    return _by_clusters(np.log(np.maximum(moves, 1e-6)), n_states, random)


def _by_stretches(points: Floats, n_states: int, random: np.random.Generator) -> Ints:
    """Random stretches of time."""
    stretches = np.arange(len(points)) // _window(len(points), n_states, random)
    states: Ints = random.permutation(stretches[-1] + 1)[stretches] % n_states
    return states


PARTITIONS: tuple[Partition, ...] = (
    _by_clusters,
    _by_level,
    _by_rank,
    _by_volatility,
    _by_examples,
    _by_stretches,
)


def _nearest(points: Floats, centres: Floats) -> Ints:
    states: Ints = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
    return states


def _smoothed(points: Floats, n_states: int, random: np.random.Generator) -> Floats:
    smoothed: Floats = uniform_filter1d(points, _window(len(points), n_states, random), axis=0)
    return smoothed


def _window(n_frames: int, n_states: int, random: np.random.Generator) -> int:
    """From 3 frames to a quarter of a state's share, evenly on a log scale."""
    return int(3 * max(n_frames / (12 * n_states), 1) ** random.random())
