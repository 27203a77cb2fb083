"""Kaldi's MFCCs, with a floor under the filter bank in place of random dither."""

from functools import lru_cache

import kaldi_native_fbank as knf
import numpy as np
import scipy.fft
import soxr

from trellis_hmm.core.base.arrays import Singles

_LOWEST_HERTZ = 20
_LIFTER = 22
_BLOCK_SAMPLES = 2**17  # The library holds the GIL while it copies a block, not while it computes.


def compute_cepstra(
    samples: Singles, sample_rate: int, window: float, shift: float, mel_bins: int, cepstra: int
) -> Singles:
    """(T, 1 + cepstra): log energy, then c1 onwards. `samples` are on the 16-bit scale."""
    shift_size = round(shift * sample_rate)
    rate = round(shift_size / shift, 6)
    if rate != sample_rate:  # A shift of 220.5 samples would let frames drift from their times.
        samples = soxr.resample(samples, sample_rate, rate)
    window_size = int(window * rate + 1e-6)
    if len(samples) < window_size:
        samples = np.pad(samples, (0, window_size - len(samples)), "edge")
    logs = _filter_bank(samples, rate, window_size, shift_size, mel_bins)
    np.maximum(logs, _noise_floor(rate, window_size, mel_bins), out=logs)
    frames: Singles = scipy.fft.dct(logs[:, 1:], norm="ortho")[:, : 1 + cepstra].astype(np.float32)
    frames *= 1 + _LIFTER / 2 * np.sin(np.pi * np.arange(1 + cepstra) / _LIFTER)
    frames[:, 0] = logs[:, 0]
    return frames


def most_mel_bins(sample_rate: int, window: float) -> int:
    """The most filters for which the narrowest is sure to cover a bin of the spectrum."""
    low, next_bin, high = np.log1p(
        np.array([_LOWEST_HERTZ, _LOWEST_HERTZ + 1.05 / window, sample_rate / 2]) / 700
    )
    return int(2 * (high - low) / (next_bin - low)) - 1


def _filter_bank(
    samples: Singles, rate: float, window_size: int, shift_size: int, mel_bins: int
) -> Singles:
    """(T, 1 + mel_bins): the log energy of each frame, then that of each filter."""
    framing = knf.FrameExtractionOptions(
        samp_freq=rate,
        # The library rounds down to whole samples; the half keeps float error from losing one.
        frame_length_ms=1000 * (window_size + 0.5) / rate,
        frame_shift_ms=1000 * (shift_size + 0.5) / rate,
        window_type="hamming",
        dither=0,
    )
    filters = knf.MelBanksOptions(num_bins=mel_bins, low_freq=_LOWEST_HERTZ)
    bank = knf.OnlineFbank(knf.FbankOptions(framing, filters, use_energy=True))
    logs = np.empty((1 + (len(samples) - window_size) // shift_size, 1 + mel_bins), np.float32)
    done = 0
    for start in range(0, len(samples), _BLOCK_SAMPLES):
        bank.accept_waveform(rate, samples[start : start + _BLOCK_SAMPLES].data)
        ready = bank.num_frames_ready
        for frame in range(done, ready):
            logs[frame] = bank.get_frame(frame)
        bank.pop(ready - done)
        done = ready
    return logs


@lru_cache(maxsize=64)
def _noise_floor(rate: float, window_size: int, mel_bins: int) -> Singles:
    """What white noise of one 16-bit step gives on average; an impulse has the same spectrum."""
    impulse = np.zeros(window_size, np.float32)
    impulse[window_size // 2] = np.linalg.norm(np.hamming(window_size))
    floor: Singles = _filter_bank(impulse, rate, window_size, window_size, mel_bins)[0]
    floor[0] = np.log(window_size)
    return floor
