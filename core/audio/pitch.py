"""Kaldi's pitch tracker, which gives a value in every frame, voiced or not."""

import kaldi_native_fbank as knf
import numpy as np

from trellis_hmm.core.base.arrays import Floats, Singles

_WINDOW_SECONDS, _FRAMES_PER_SECOND = 0.025, 100
_SHORTEST_SECONDS = 0.05

# The tracker keeps kilobytes per frame, so a long recording goes through in overlapping pieces.
_PIECE_SECONDS, _CONTEXT_SECONDS = 30, 1


def track_pitch(samples: Singles, sample_rate: int, times: Floats, *, relative: bool) -> Floats:
    """(T, 2) log pitch and voicing at `times`, in seconds.

    If `relative`, the pitch is less its mean over the nearest 1.5 s. Voicing is Kaldi's feature,
    which falls as a frame grows more periodic.
    """
    pieces = []
    for second in range(0, -(-len(samples) // sample_rate), _PIECE_SECONDS):
        before = min(second, _CONTEXT_SECONDS)
        start, stop = second - before, second + _PIECE_SECONDS + _CONTEXT_SECONDS
        track = _track(samples[start * sample_rate : stop * sample_rate], sample_rate, relative)
        pieces.append(track[before * _FRAMES_PER_SECOND :][: _PIECE_SECONDS * _FRAMES_PER_SECOND])
    track = np.concatenate(pieces)
    centres = _WINDOW_SECONDS / 2 + np.arange(len(track)) / _FRAMES_PER_SECOND
    return np.column_stack([np.interp(times, centres, column) for column in track.T])


def _track(samples: Singles, sample_rate: int, relative: bool) -> Singles:
    missing = max(0, int(_SHORTEST_SECONDS * sample_rate) - len(samples))
    outputs = knf.ProcessPitchOptions(
        add_pov_feature=True,
        add_delta_pitch=False,
        add_normalized_log_pitch=relative,
        add_raw_log_pitch=not relative,
    )
    track: Singles = knf.compute_and_process_kaldi_pitch(
        knf.PitchExtractionOptions(samp_freq=sample_rate),
        outputs,
        np.pad(samples, (0, missing)).data,
    )
    return track[:, ::-1]
