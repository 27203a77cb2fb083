"""Check an uploaded recording, and turn it into mono samples at a chosen rate."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np
import soxr

from trellis_hmm.core.audio.containers.opening import open_recording
from trellis_hmm.core.audio.containers.recording import Recording
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.errors import InvalidInput

SHORTEST_SECONDS = 0.025
LOWEST_RATE, HIGHEST_RATE = 1_000, 768_000
_LARGEST_SAMPLE = 2.0**31  # Some programs write integer samples into float files unscaled.


@dataclass(frozen=True, slots=True)
class AudioFile:
    """A recording, still encoded as it was uploaded."""

    encoded: bytes
    sample_rate: int
    seconds: float
    samples_digest: str | None = None  # equal for equal samples, in whatever format


def probe_audio(encoded: bytes, where: str, limits: Limits = DEFAULT_LIMITS) -> AudioFile:
    """Decode a recording to its end, keeping nothing, so that a bad one is refused at once."""
    limits.check("file_bytes", len(encoded), where)
    if not encoded:
        raise too_short(where, 0, SHORTEST_SECONDS)
    n_samples, lowest, highest = 0, np.inf, -np.inf
    with open_recording(encoded, where) as recording:
        rate = recording.sample_rate
        digest = hashlib.sha256(f"samples at {rate} Hz".encode())
        for block in checked_blocks(recording, where, limits):
            digest.update(np.ascontiguousarray(block, "<f4").data)
            mono = _mix_down(block)
            n_samples += len(mono)
            lowest, highest = min(lowest, mono.min()), max(highest, mono.max())
    if n_samples < int(SHORTEST_SECONDS * rate):
        raise too_short(where, n_samples / rate, SHORTEST_SECONDS)
    if lowest == highest:
        raise silent(where)
    return AudioFile(encoded, rate, n_samples / rate, digest.hexdigest())


def stream_audio(
    audio: AudioFile, sample_rate: int, inspect: Callable[[Singles], None] | None = None
) -> Iterator[Singles]:
    """Mono blocks on a scale of ±1. `inspect` sees each block before mixing and resampling."""
    with open_recording(audio.encoded, "the recording") as (rate, blocks):
        yield from _converted(_accepted(blocks, audio), rate, sample_rate, inspect)


@contextmanager
def stream_file(
    file: IO[bytes], where: str, sample_rate: int, limits: Limits = DEFAULT_LIMITS
) -> Iterator[tuple[int, Iterator[Singles]]]:
    """For a recording too long to hold: its own rate, and mono blocks, checked as they come."""
    with open_recording(file, where) as recording:
        rate = recording.sample_rate
        yield rate, _converted(checked_blocks(recording, where, limits), rate, sample_rate)


def decode_audio(
    audio: AudioFile, sample_rate: int, inspect: Callable[[Singles], None] | None = None
) -> Singles:
    """All the samples of `stream_audio` in one array."""
    samples = bytearray()  # It grows in place, where joining the blocks would hold them twice.
    for block in stream_audio(audio, sample_rate, inspect):
        samples += np.ascontiguousarray(block, np.float32).data
    return np.frombuffer(samples, np.float32)


def check_samples(samples: Singles, sample_rate: int, where: str, offset: int = 0) -> None:
    """Refuse NaN and infinity, which float formats can hold."""
    if not (samples.min() >= -_LARGEST_SAMPLE and samples.max() <= _LARGEST_SAMPLE):
        place = tuple(np.argwhere(~(np.abs(samples) <= _LARGEST_SAMPLE))[0])
        raise InvalidInput(
            f"{where}: the sample at {(offset + place[0]) / sample_rate:.3f} s is "
            f"{samples[place]}; samples must be finite, on a scale of ±1"
        )


def too_short(where: str, seconds: float, minimum: float) -> InvalidInput:
    return InvalidInput(
        f"{where} is too short: it holds {seconds * 1000:.3g} ms of audio, "
        f"and the minimum is {minimum * 1000:g} ms"
    )


def silent(where: str) -> InvalidInput:
    return InvalidInput(
        f"{where} is digital silence: every sample is the same, or its channels cancel out"
    )


def checked_blocks(recording: Recording, where: str, limits: Limits) -> Iterator[Singles]:
    rate, n_samples = recording.sample_rate, 0
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InvalidInput(
            f"{where} has a sample rate of {rate:,} Hz; "
            f"it must be from {LOWEST_RATE:,} to {HIGHEST_RATE:,}"
        )

    def check(block: Singles) -> Singles:
        nonlocal n_samples
        check_samples(block, rate, where, n_samples)
        n_samples += len(block)
        limits.check("audio_seconds", n_samples / rate, where)
        return block

    return map(check, recording.blocks)


def _accepted(blocks: Iterator[Singles], audio: AudioFile) -> Iterator[Singles]:
    """Damage past the length that was stored, where an earlier release never looked, ends it."""
    n_samples = 0
    try:
        for block in blocks:
            check_samples(block, audio.sample_rate, "the recording", n_samples)
            n_samples += len(block)
            yield block
    except InvalidInput:
        if n_samples < round(audio.seconds * audio.sample_rate):
            raise


def _converted(
    blocks: Iterator[Singles],
    rate: int,
    new_rate: int,
    inspect: Callable[[Singles], None] | None = None,
) -> Iterator[Singles]:
    resampler = None if rate == new_rate else soxr.ResampleStream(rate, new_rate, 1)
    for block in blocks:
        if inspect:
            inspect(block)
        mono = _mix_down(block)
        if len(mono := resampler.resample_chunk(mono) if resampler else mono):
            yield mono
    if resampler and len(tail := resampler.resample_chunk(np.empty(0, np.float32), last=True)):
        yield tail


def _mix_down(block: Singles) -> Singles:
    n_channels = block.shape[1]
    if n_channels == 1:
        return block[:, 0]
    return block @ np.full(n_channels, 1 / n_channels, np.float32)
