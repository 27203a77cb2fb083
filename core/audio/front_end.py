"""What every front end does to a recording before it computes frames."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import soxr
from pydantic import Field, PrivateAttr

from trellis_hmm.core.audio.decoding import (
    AudioFile,
    check_samples,
    decode_audio,
    silent,
    too_short,
)
from trellis_hmm.core.audio.levels import ClippingMeter, find_activity
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.errors import InvalidInput

REVISION = 2
"""Raised whenever the same settings would give other frames, so that caches are not reused."""

_SPEECH_LEVEL = 10 ** (-26 / 20)  # the nominal level of telephony
_FAINT_LEVEL = 10 ** (-55 / 20)
_CLIPPED_FRACTION = 0.002


class Features(NamedTuple):
    frames: Singles  # (pooled rows + T, width)
    offset_seconds: float  # when frame 0 starts in the original recording
    warnings: list[str]
    is_hushed: bool = False  # faint and steady, like a room with nobody in it


class FrontEnd(Options):
    """The settings that turn a recording into frames. They are stored with every model."""

    trim_silence: bool = Field(True, description="Cut leading and trailing silence.")
    normalize_level: bool = Field(
        True, description="Remove any DC offset and bring the active speech to a fixed level."
    )

    _speed: float = PrivateAttr(1.0)  # For training only, so never stored.

    if TYPE_CHECKING:  # Each is a setting in one front end, and fixed in another.

        @property
        def window_seconds(self) -> float: ...
        @property
        def shift_seconds(self) -> float: ...
        @property
        def dimension(self) -> int: ...

    @property
    @abstractmethod
    def rate(self) -> int:
        """The sample rate that it works at."""

    @property
    def n_static(self) -> int:
        """How many columns come before any differences."""
        return self.dimension

    @property
    def n_pooled_rows(self) -> int:
        """How many rows at the top of its output describe the whole recording, not a frame."""
        return 0

    @abstractmethod
    def resolved(self, sample_rates: Iterable[int]) -> Self:
        """With whatever was left open decided, for training recordings at these rates."""

    def check_available(self) -> None:
        """Refuse if this installation cannot run the front end."""

    @abstractmethod
    def _frames(self, samples: Singles) -> Singles:
        """`samples` are on a scale of ±1, and may be overwritten."""

    @property
    def fingerprint(self) -> str:
        """Equal for front ends that give equal frames."""
        settings = f"{REVISION} {self._speed} {self.model_dump_json()}"
        return hashlib.sha256(settings.encode()).hexdigest()[:16]

    def at_speed(self, speed: float) -> Self:
        """One that plays recordings faster or slower first, as if someone else had spoken."""
        copy = self.model_copy()
        copy._speed = speed
        return copy

    def extract(self, audio: AudioFile, where: str) -> Features:
        """The frames of a recording at any rate."""
        clipping = ClippingMeter()
        features = self._extract(decode_audio(audio, self.rate, clipping.add), clipping, where)
        features.warnings.extend(self.band_warnings(audio.sample_rate, where))
        return features

    def extract_samples(self, samples: Singles, where: str) -> Features:
        """The frames of mono samples on a scale of ±1, already at this front end's rate."""
        samples = np.asarray(samples, np.float32)
        if samples.ndim != 1:
            raise InvalidInput(f"{where} must be mono samples, but has shape {samples.shape}")
        clipping = ClippingMeter()
        if samples.size:
            check_samples(samples, self.rate, where)
            clipping.add(samples[:, None])
        return self._extract(samples.copy(), clipping, where)

    def band_warnings(self, sample_rate: int, where: str) -> list[str]:
        if sample_rate >= self.rate:
            return []
        return [
            f"{where} is sampled at {sample_rate} Hz but the model at {self.rate} Hz: "
            f"the band above {sample_rate // 2} Hz is missing; the result may suffer"
        ]

    def _extract(self, samples: Singles, clipping: ClippingMeter, where: str) -> Features:
        """Scales `samples` in place: an hour of them takes 230 MB."""
        window_size = int(self.window_seconds * self.rate)
        # The shortest recording that an upload may hold can lose a sample to resampling.
        if len(samples) < window_size - self.rate // 1000:
            raise too_short(where, len(samples) / self.rate, self.window_seconds)
        if samples.min() == samples.max():
            raise silent(where)
        if self._speed != 1:
            samples = soxr.resample(samples, self.rate * self._speed, self.rate)
        span, level, is_steady = find_activity(samples, self.rate, min(window_size, len(samples)))
        if self.trim_silence:
            samples = samples[span]
        if self.normalize_level:
            samples -= samples.mean(dtype=np.float64)
            samples *= _SPEECH_LEVEL / max(level, 1e-6 * float(np.ptp(samples)), 1e-12)
        return Features(
            self._frames(samples),
            span.start / self.rate if self.trim_silence else 0.0,
            _level_warnings(level, clipping, where),
            is_steady and level < _FAINT_LEVEL,
        )


def _level_warnings(level: float, clipping: ClippingMeter, where: str) -> list[str]:
    warnings = []
    if clipping.fraction > _CLIPPED_FRACTION:
        warnings.append(
            f"{where} is clipped in {clipping.fraction:.1%} of its samples; "
            "the distortion may change the result"
        )
    if level < _FAINT_LEVEL:
        warnings.append(
            f"{where} is very quiet ({-20 * np.log10(max(level, 1e-12)):.0f} dB below full scale); "
            "noise may change the result"
        )
    return warnings
