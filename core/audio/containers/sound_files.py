"""Decode with libsndfile: WAV, FLAC, MP3, Ogg and most other formats."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import soundfile
import soxr

from trellis_hmm.core.audio.containers.parts import parts_of
from trellis_hmm.core.audio.containers.recording import (
    NotAudio,
    Part,
    Recording,
    Window,
    after_id3,
    damaged,
)
from trellis_hmm.core.base.arrays import Singles

_BLOCK_VALUES = 2**18
_MOST_PARTS = 10_000
_MOST_STRETCH = 48  # between the rates of two parts
_UNRECOGNISED_FORMAT = 1  # libsndfile's error code
_UNKNOWN_LENGTH = 0x7F000000  # Recorders that write to a pipe declare at least this many bytes.
_SHORT_CHUNK = re.compile(r"(?:data|SSND|Data Size|Riff size|riff)\s*: (\d+) \(should be (\d+)\)")


class _SoundFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """soundfile seeks after every read, which fails in a FLAC of unknown length."""
        return self.format != "FLAC" and bool(super().seekable())


@contextmanager
def open_sound_file(window: Window, where: str) -> Iterator[Recording]:
    first, *others = parts_of(window) or [Part(window)]
    if len(others) >= _MOST_PARTS:
        raise damaged(where, f"it starts anew over {_MOST_PARTS:,} times")

    def blocks() -> Iterator[Singles]:
        try:
            yield from _blocks(file, first, where)
            for part in others:
                with _SoundFile(part.window) as other:
                    yield from _converted(other, _blocks(other, part, where), file, where)
        except soundfile.LibsndfileError as error:
            raise damaged(where, error.error_string) from None

    try:
        file = _SoundFile(first.window)
    except soundfile.LibsndfileError as error:
        if error.code == _UNRECOGNISED_FORMAT:
            raise NotAudio(
                f"{where} is not in a known audio format, such as WAV, FLAC, MP3, Ogg, m4a or webm"
            ) from None
        raise damaged(where, error.error_string) from None
    with file:
        yield Recording(file.samplerate, blocks())


def _blocks(file: _SoundFile, part: Part, where: str) -> Iterator[Singles]:
    n_samples, size = 0, _BLOCK_VALUES // file.channels
    # Junk after a FLAC's last frame is an error to a read that goes past it.
    declared = part.least_samples if file.format == "FLAC" else 0
    while True:
        is_at_end = 0 < declared == n_samples
        wanted = min(size, declared - n_samples) if n_samples < declared else size
        try:
            block = file.read(1 if is_at_end else wanted, "float32", always_2d=True)
        except soundfile.LibsndfileError:
            if is_at_end:
                return
            raise
        if not len(block):
            break
        n_samples += len(block)
        yield block
    if n_samples < part.least_samples or (n_samples and _is_cut_short(file, part, n_samples)):
        raise damaged(where, f"it breaks off after {n_samples / file.samplerate:.2f} s")


def _is_cut_short(file: _SoundFile, part: Part, n_samples: int) -> bool:
    """libsndfile reads what is there without complaint; only its log tells of the rest."""
    head = part.window.at(after_id3(part.window), 4096)
    if file.format == "MP3":  # The length is a guess unless the encoder recorded it.
        has_length = re.search(b"Xing|Info", head[:64]) is not None
        return has_length and n_samples < 0.98 * int(file.frames)
    if file.format == "OGG":
        has_gap = n_samples + 0.1 * int(file.samplerate) < int(file.frames) < _UNKNOWN_LENGTH
        return has_gap or "lacks an end-of-stream" in file.extra_info
    if file.format == "NIST" and (count := re.search(rb"sample_count -i (\d{1,12})", head[:1024])):
        return n_samples < int(count[1])
    if chunk := _SHORT_CHUNK.search(file.extra_info):
        return int(chunk[2]) + 1 < int(chunk[1]) < _UNKNOWN_LENGTH
    return n_samples < int(file.frames) < _UNKNOWN_LENGTH


def _converted(
    file: _SoundFile, blocks: Iterator[Singles], first: _SoundFile, where: str
) -> Iterator[Singles]:
    """A later part's samples, at the rate and with the channels of the first."""
    if file.channels != first.channels:
        blocks = (np.repeat(b.mean(axis=1, keepdims=True), first.channels, 1) for b in blocks)
    if file.samplerate == first.samplerate:
        yield from blocks
        return
    is_near = 1 / _MOST_STRETCH <= file.samplerate / first.samplerate <= _MOST_STRETCH
    if not is_near or first.channels > 2:
        raise damaged(where, f"its rate changes to {file.samplerate:,} Hz")
    resampler = soxr.ResampleStream(file.samplerate, first.samplerate, first.channels)
    yield from filter(len, map(resampler.resample_chunk, blocks))
    if len(tail := resampler.resample_chunk(np.empty((0, first.channels), np.float32), last=True)):
        yield tail
