"""The default front end: Kaldi's cepstra and pitch."""

from collections.abc import Iterable
from typing import Literal, Self

import kaldi_native_fbank as knf
import numpy as np
from pydantic import Field, model_validator

from trellis_hmm.core.audio.cepstra import compute_cepstra, most_mel_bins
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.audio.pitch import track_pitch
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.errors import InvalidInput

_USUAL_RATE, _LOWEST_RATE = 16_000, 4_000
_FULL_SCALE = 32768  # Kaldi's


class Mfcc(FrontEnd):
    """A frame is log energy, the cepstra, pitch and voicing, followed by their differences."""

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
    voicing: bool = Field(False, description="Add how periodic the frame is.")
    differences: int = Field(2, ge=0, le=2, description="Orders of differences to append.")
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
        most = most_mel_bins(self.rate, self.window_seconds)
        if self.mel_bins > most:
            raise InvalidInput(
                f"mel_bins is {self.mel_bins}, but a window of {self.window_seconds:g} s at "
                f"{self.rate} Hz can fill at most {most}: use fewer, or a longer window"
            )

    @property
    def rate(self) -> int:
        return self.sample_rate or _USUAL_RATE

    @property
    def n_static(self) -> int:
        return 1 + self.cepstra + (self.pitch != "none") + self.voicing

    @property
    def dimension(self) -> int:
        return self.n_static * (1 + self.differences)

    def resolved(self, sample_rates: Iterable[int]) -> Self:
        """Fix the rate at one that every recording reaches, so bandwidth cannot betray a label."""
        if self.sample_rate is not None:
            return self
        rate = max(_LOWEST_RATE, min([_USUAL_RATE, *sample_rates]))
        front_end = self.model_copy(update={"sample_rate": rate})
        front_end._check_filters()
        return front_end

    def _frames(self, samples: Singles) -> Singles:
        samples *= _FULL_SCALE
        window, shift = self.window_seconds, self.shift_seconds
        frames = compute_cepstra(samples, self.rate, window, shift, self.mel_bins, self.cepstra)
        if any(wanted := [self.pitch != "none", self.voicing]):
            centres = window / 2 + shift * np.arange(len(frames), dtype=np.float64)
            tracks = track_pitch(samples, self.rate, centres, relative=self.pitch == "relative")
            frames = np.column_stack([frames, tracks[:, wanted].astype(np.float32)])
        if self.remove_mean:
            frames -= frames.mean(axis=0, dtype=np.float64)
        if self.differences:
            frames = knf.compute_deltas(knf.DeltaOptions(order=self.differences), frames)
        return np.ascontiguousarray(frames)
