"""One vector for each sequence, whatever its length."""

from collections.abc import Callable, Sequence

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Singles, Values
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.classification.back_end.parameters import N_STATISTICS, BackEnd, View
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.errors import InvalidInput

CLIPS_PER_VOICE = 4  # The fewest whose mean says more about the voice than about the clips.
_PERCENTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_ACTIVE_RANGE = 5.0  # Frames within this much log energy of the loud ones hold speech: 22 dB.
_SEQUENCES_AT_ONCE = 16


def vectors_of(back_end: BackEnd, sequences: Sequences, has_energy: bool) -> Singles:
    """(S, F) in the order that the back end's heads expect."""
    blocks: list[Values] = [fisher_vectors(view, sequences) for view in back_end.views]
    if back_end.statistics:
        blocks.append(back_end.statistics.apply(frame_statistics(sequences, has_energy)))
    if back_end.pooled:
        if sequences.pooled is None:
            raise InvalidInput(
                "this model labels a recording by every layer of its encoder, so it needs the "
                "audio itself, not frames"
            )
        blocks.append(back_end.pooled.apply(sequences.pooled))
    return np.concatenate(blocks, axis=1, dtype=np.float32)


def fisher_vectors(view: View, sequences: Sequences, monitor: Monitor = SILENT) -> Singles:
    """The gradient of each sequence's log-likelihood under the background, made unit length."""
    ubm = view.ubm
    mean_scale = 1 / np.sqrt(ubm.covariances * ubm.weights[:, None])
    variance_scale = 1 / np.sqrt(2 * ubm.weights[:, None])

    def vector(values: Values) -> Floats:
        frames = seen_through(values, view.columns, view.lags)
        seen = gather_statistics(ubm, one_state(frames))
        spread = seen.second / ubm.covariances - seen.occupancy[:, None]
        gradient = np.concatenate([seen.first * mean_scale, spread * variance_scale]).ravel()
        roots: Floats = np.sign(gradient) * np.sqrt(np.abs(gradient))
        return roots / (np.linalg.norm(roots) or 1.0)

    return _each(vector, sequences, view.size, monitor)


def frame_statistics(sequences: Sequences, has_energy: bool, monitor: Monitor = SILENT) -> Singles:
    """Each column's percentiles, mean and deviation in speech, and its mean and deviation in all.

    With `has_energy`, column 0 is log energy and tells speech from pauses.
    """

    def vector(values: Values) -> Floats:
        frames = active = values.astype(np.float64)
        if has_energy:
            active = frames[frames[:, 0] > np.quantile(frames[:, 0], 0.95) - _ACTIVE_RANGE]
        ranks = np.rint(_PERCENTILES * (len(active) - 1)).astype(int)
        moments = [moment for part in (active, frames) for moment in (part.mean(0), part.std(0))]
        return np.concatenate([*np.sort(active, axis=0)[ranks], *moments])

    return _each(vector, sequences, N_STATISTICS * sequences.values.shape[1], monitor)


def seen_through(values: Values, columns: Sequence[int], lags: Sequence[int]) -> Values:
    chosen, times = values[:, columns], np.arange(len(values))
    changes = [chosen[np.clip(times + lag, 0, len(values) - 1)] - chosen for lag in lags]
    return np.ascontiguousarray(np.hstack([chosen, *changes]))


def one_state(frames: Values, weights: Floats | None = None) -> StateFrames:
    frames.flags.writeable = False
    count = len(frames)
    weights = np.ones(count) if weights is None else weights
    return StateFrames(frames, np.arange(count), weights, np.array([0, count]))


def centred_within(vectors: Singles, groups: Ints) -> Singles:
    """Subtract from each vector the mean of its group."""
    centred = vectors.copy()
    for group in np.unique(groups):
        centred[groups == group] -= vectors[groups == group].mean(axis=0)
    return centred


def _each(
    vector: Callable[[Values], Floats], sequences: Sequences, size: int, monitor: Monitor
) -> Singles:
    vectors = np.empty((len(sequences), size), np.float32)

    def fill(start: int) -> None:
        monitor.report(start / len(sequences))
        for index in range(start, min(start + _SEQUENCES_AT_ONCE, len(sequences))):
            vectors[index] = vector(sequences[index])

    parallel_map(fill, range(0, len(sequences), _SEQUENCES_AT_ONCE))
    return vectors
