"""The settings that turn a recording into frames. They are stored with every model."""

import hashlib
from collections.abc import Iterable
from typing import Literal, NamedTuple, Self

import kaldi_native_fbank as knf
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from trellis_hmm.core.arrays import Singles
from trellis_hmm.core.audio.cepstra import compute_cepstra, most_mel_bins
from trellis_hmm.core.audio.decoding import check_samples, decode_audio, silent, too_short
from trellis_hmm.core.audio.levels import ClippingMeter, find_activity
from trellis_hmm.core.audio.pitch import track_pitch
from trellis_hmm.core.data.examples import AudioFile
from trellis_hmm.core.errors import InvalidInput

REVISION = 2
"""Raised whenever the same settings would give other frames, so that caches are not reused."""

_USUAL_RATE, _LOWEST_RATE = 16_000, 4_000
_FULL_SCALE = 32768  # Kaldi's
_SPEECH_LEVEL = 10 ** (-26 / 20)  # the nominal level of telephony
_FAINT_LEVEL = 10 ** (-55 / 20)
_CLIPPED_FRACTION = 0.002


class Features(NamedTuple):
    frames: Singles  # (T, D)
    offset_seconds: float  # when frame 0 starts in the original recording
    warnings: list[str]


class FrontEnd(BaseModel):
    """A frame is log energy, the cepstra and pitch, followed by their differences."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    kind: Literal["mfcc"] = Field("mfcc", description="The family of features.")
    sample_rate: int | None = Field(
        None,
        ge=_LOWEST_RATE,
        le=96_000,
        description="Hertz. Null chooses 16000, or the training data's lowest rate if under that.",
    )
    window_seconds: float = Field(0.025, ge=0.005, le=0.2, description="Length of a frame.")
    shift_seconds: float = Field(0.01, ge=0.002, le=0.2, description="Time between frames.")
    cepstra: int = Field(19, ge=1, le=64, description="Cepstra from c1; log energy replaces c0.")
    mel_bins: int = Field(26, ge=3, le=128, description="Mel filters; more than `cepstra`.")
    pitch: Literal["log", "relative", "none"] = Field(
        "log", description="Log pitch as it is, relative to its local mean, or left out."
    )
    differences: int = Field(2, ge=0, le=2, description="Orders of differences to append.")
    trim_silence: bool = Field(True, description="Cut leading and trailing silence.")
    normalise_level: bool = Field(
        True, description="Remove any DC offset and bring the active speech to a fixed level."
    )
    remove_mean: bool = Field(
        False, description="Subtract each recording's mean frame, and with it the channel."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.cepstra >= self.mel_bins:
            raise ValueError(f"{self.cepstra} cepstra need at least {self.cepstra + 1} mel_bins")
        if self.shift_seconds > self.window_seconds:
            raise ValueError("shift_seconds must not exceed window_seconds, or audio is skipped")
        self._check_filters()
        return self

    def _check_filters(self) -> None:
        most = most_mel_bins(self._rate, self.window_seconds)
        if self.mel_bins > most:
            raise InvalidInput(
                f"mel_bins is {self.mel_bins}, but a window of {self.window_seconds:g} s at "
                f"{self._rate} Hz can fill at most {most}: use fewer, or a longer window"
            )

    @property
    def _rate(self) -> int:
        return self.sample_rate or _USUAL_RATE

    @property
    def dimension(self) -> int:
        return (1 + self.cepstra + (self.pitch != "none")) * (1 + self.differences)

    @property
    def fingerprint(self) -> str:
        """Equal for front ends that give equal frames."""
        return hashlib.sha256(f"{REVISION}{self.model_dump_json()}".encode()).hexdigest()[:16]

    def resolved(self, sample_rates: Iterable[int]) -> "FrontEnd":
        """Fix the rate at one that every recording reaches, so bandwidth cannot betray a label."""
        if self.sample_rate is not None:
            return self
        rate = max(_LOWEST_RATE, min([_USUAL_RATE, *sample_rates]))
        front_end = self.model_copy(update={"sample_rate": rate})
        front_end._check_filters()
        return front_end

    def extract(self, audio: AudioFile, where: str) -> Features:
        """The frames of a recording at any rate."""
        clipping = ClippingMeter()
        features = self._extract(decode_audio(audio, self._rate, clipping.add), clipping, where)
        if audio.sample_rate < self._rate:
            features.warnings.append(
                f"{where} is sampled at {audio.sample_rate} Hz but the model at {self._rate} Hz: "
                f"the band above {audio.sample_rate // 2} Hz is missing; the result may suffer"
            )
        return features

    def extract_samples(self, samples: Singles, where: str) -> Features:
        """The frames of mono samples on a scale of ±1, already at this front end's rate."""
        samples = np.asarray(samples, np.float32)
        if samples.ndim != 1:
            raise InvalidInput(f"{where} must be mono samples, but has shape {samples.shape}")
        clipping = ClippingMeter()
        if samples.size:
            check_samples(samples, self._rate, where)
            clipping.add(samples[:, None])
        return self._extract(samples.copy(), clipping, where)

    def _extract(self, samples: Singles, clipping: ClippingMeter, where: str) -> Features:
        """Scales `samples` in place: an hour of them takes 230 MB."""
        window_size = int(self.window_seconds * self._rate)
        # The shortest recording that an upload may hold can lose a sample to resampling.
        if len(samples) < window_size - self._rate // 1000:
            raise too_short(where, len(samples) / self._rate, self.window_seconds)
        if samples.min() == samples.max():
            raise silent(where)
        span, level = find_activity(samples, self._rate, min(window_size, len(samples)))
        if self.trim_silence:
            samples = samples[span]
        gain = 1.0
        if self.normalise_level:
            samples -= samples.mean(dtype=np.float64)
            gain = _SPEECH_LEVEL / max(level, 1e-6 * float(np.ptp(samples)), 1e-12)
        samples *= gain * _FULL_SCALE
        offset = span.start / self._rate if self.trim_silence else 0.0
        return Features(self._frames(samples), offset, _level_warnings(level, clipping, where))

    def _frames(self, samples: Singles) -> Singles:
        window, shift = self.window_seconds, self.shift_seconds
        frames = compute_cepstra(samples, self._rate, window, shift, self.mel_bins, self.cepstra)
        if self.pitch != "none":
            centres = window / 2 + shift * np.arange(len(frames), dtype=np.float64)
            pitch = track_pitch(samples, self._rate, centres, relative=self.pitch == "relative")
            frames = np.column_stack([frames, pitch.astype(np.float32)])
        if self.remove_mean:
            frames -= frames.mean(axis=0, dtype=np.float64)
        if self.differences:
            frames = knf.compute_deltas(knf.DeltaOptions(order=self.differences), frames)
        return np.ascontiguousarray(frames)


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
