"""Labels audio as it arrives."""

import io
from typing import Literal

import numpy as np
import soundfile
from pydantic import BaseModel, Field

from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.audio.decoding import HIGHEST_RATE, LOWEST_RATE, check_samples, probe_audio
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model, front_end_of

_NAME = "the stream"
_KEPT_BYTES = 32 * 2**20  # 17 minutes of 16-bit audio at 16 kHz


class LiveOptions(Options):
    sample_rate: int = Field(16_000, ge=LOWEST_RATE, le=HIGHEST_RATE)
    encoding: Literal["s16le", "f32le"] = Field("s16le", description="Mono, with no header.")
    interval_seconds: float = Field(0.5, ge=0.1, le=60, description="Audio between estimates.")
    window_seconds: float = Field(
        4.0, ge=0.5, le=30, description="How far back a running estimate listens."
    )


class Estimate(BaseModel):
    final: bool
    start: float = Field(description="The stretch that it describes, in seconds.")
    end: float
    label: str | None = Field(description="Null while there is nothing to hear.")
    probabilities: dict[str, float]
    warnings: list[str]


class Listener:
    """One stream. Chunks may be cut anywhere, even within a sample."""

    def __init__(self, model: Model, options: LiveOptions) -> None:
        front_end_of(model, _NAME)
        self._model, self._options = model, options
        self._dtype = np.dtype("<i2" if options.encoding == "s16le" else "<f4")
        self._kept = bytearray()
        self._n_dropped = 0  # samples
        self._next_estimate = options.interval_seconds

    def add(self, chunk: bytes) -> Estimate | None:
        """A running estimate, if one is due."""
        size, rate = self._dtype.itemsize, self._options.sample_rate
        if not self._kept and chunk.startswith(b"RIFF") and chunk[8:12] == b"WAVE":
            raise InvalidInput(f"{_NAME} begins with a WAV header; send the bare samples")
        n_before = len(self._kept) // size
        self._kept += chunk
        if len(new := self._samples(n_before)) and size == 4:
            check_samples(new, rate, _NAME, self._n_dropped + n_before)
        if (surplus := (len(self._kept) - _KEPT_BYTES) // size) > 0:
            del self._kept[: surplus * size]
            self._n_dropped += surplus
        if self._seconds < self._next_estimate:
            return None
        self._next_estimate = self._seconds + self._options.interval_seconds
        first = max(len(self._kept) // size - round(self._options.window_seconds * rate), 0)
        try:
            return self._estimate(first, final=False)
        except InvalidInput as error:  # Silence is no fault while the stream goes on.
            start, end = (self._n_dropped + first) / rate, self._seconds
            return Estimate(
                final=False,
                start=start,
                end=end,
                label=None,
                probabilities={},
                warnings=[str(error)],
            )

    def finish(self) -> Estimate:
        """The answer that the same audio gets as a file."""
        if len(self._kept) % self._dtype.itemsize:
            raise InvalidInput(
                f"{_NAME} ends within a sample, so it is not {self._options.encoding} audio"
            )
        estimate = self._estimate(0, final=True)
        if self._n_dropped:
            estimate.warnings.append(f"{_NAME} was too long to keep, so this describes its end")
        return estimate

    @property
    def _seconds(self) -> float:
        n_samples = self._n_dropped + len(self._kept) // self._dtype.itemsize
        return n_samples / self._options.sample_rate

    def _samples(self, first: int) -> Values:
        size = self._dtype.itemsize
        return np.frombuffer(self._kept[first * size : len(self._kept) // size * size], self._dtype)

    def _estimate(self, first: int, final: bool) -> Estimate:
        """Goes by way of a WAV file, so that a stream and a file share every later step."""
        wav, rate = io.BytesIO(), self._options.sample_rate
        subtype = "PCM_16" if self._options.encoding == "s16le" else "FLOAT"
        soundfile.write(wav, self._samples(first), rate, subtype, format="WAV")
        [found] = classify(
            self._model, [Example(Description(_NAME), probe_audio(wav.getvalue(), _NAME))]
        )
        return Estimate(
            final=final,
            start=(self._n_dropped + first) / rate,
            end=self._seconds,
            label=found.label,
            probabilities=found.probabilities,
            warnings=found.warnings,
        )
