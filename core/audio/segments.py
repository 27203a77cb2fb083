"""Cut utterances out of a recording, which is decoded once and never held whole."""

import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import soundfile

from trellis_hmm.core.audio.containers.opening import open_recording
from trellis_hmm.core.audio.decoding import AudioFile, checked_blocks, probe_audio
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import InvalidInput

_OVERSHOOT = 0.5  # seconds by which an end may lie past the recording's, as Kaldi allows


class Span(NamedTuple):
    start: float  # seconds
    end: float | None  # None for the end of the recording
    channel: int | None = None  # from 0; None for all


Cut = Callable[[str], AudioFile]
"""Gives one span's audio, or refuses it under the given name."""


def cut_audio(encoded: bytes, spans: Sequence[Span], where: str, limits: Limits) -> Iterator[Cut]:
    """A cut for each span, which must be in order of their starts. One may fail, and others not."""
    with open_recording(encoded, where) as recording:
        rate, blocks = recording.sample_rate, checked_blocks(recording, where, limits)
        held: deque[tuple[int, Singles]] = deque()  # each block with its first sample's number
        n_read = 0
        for span in spans:
            first = round(span.start * rate)
            last = 2**62 if span.end is None else round(span.end * rate)
            while True:
                while held and held[0][0] + len(held[0][1]) <= first:
                    held.popleft()
                if n_read >= last or (block := next(blocks, None)) is None:
                    break
                held.append((n_read, block))
                n_read += len(block)
            pieces = [block[max(0, first - at) : last - at] for at, block in held if at < last]
            yield partial(_encode, pieces, span, rate, n_read / rate, limits)
        deque(blocks, maxlen=0)  # Damage after the last span is still damage.


def _encode(
    pieces: list[Singles], span: Span, rate: int, seconds_read: float, limits: Limits, where: str
) -> AudioFile:
    """As a file that holds exactly the decoded samples."""
    if not pieces or (span.end or 0) > seconds_read + _OVERSHOOT:
        raise InvalidInput(
            f"{where} reaches {span.end or span.start:g} s, but its recording ends at "
            f"{seconds_read:.2f} s; times are seconds from the start of the uploaded file"
        )
    limits.check("file_bytes", sum(piece.nbytes for piece in pieces), where)
    samples = np.concatenate(pieces)
    if span.channel is not None:
        if span.channel >= samples.shape[1]:
            raise InvalidInput(f"{where} names a channel that its recording does not have")
        samples = samples[:, span.channel]
    integers = np.clip(samples * 2**15, -(2**15), 2**15 - 1).astype(np.int16)
    is_16_bit = np.array_equal(integers, samples * 2**15)
    file = io.BytesIO()
    if is_16_bit:
        soundfile.write(file, integers, rate, "PCM_16", format="WAV")
    else:  # As AU, since libsndfile stamps a float WAV with the time, and no two would be equal.
        soundfile.write(file, samples, rate, "FLOAT", format="AU")
    return probe_audio(file.getvalue(), where, limits)
