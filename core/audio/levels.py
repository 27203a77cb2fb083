"""Where the sound in a recording lies, how loud it is, and whether it is clipped."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Singles

_STEP_SECONDS = 0.01
_MARGIN_STEPS = 3
_BACKGROUND_STEPS = 25

# Ratios of power to the loudest 30 ms, a reference that no amount of padding moves.
_SILENCE = 10 ** (-40 / 10)
_ACTIVE = 10 ** (-25 / 10)
_LOUDEST_BACKGROUND = 10 ** (-20 / 10)
_STEADY = 10 ** (9 / 10)


class Activity(NamedTuple):
    span: slice  # the samples left when leading and trailing silence is cut
    level: float  # the root mean square of the active parts
    is_steady: bool  # nothing stands out, as speech would


def find_activity(samples: Singles, sample_rate: int, shortest: int) -> Activity:
    """The span holds at least `shortest` samples, which `samples` must have."""
    sounding = samples != 0
    first, last = int(sounding.argmax()), len(samples) - int(sounding[::-1].argmax())
    first, last = _widen(first, last, shortest, len(samples))
    step = min(round(_STEP_SECONDS * sample_rate), last - first)
    power = _smoothed_power(samples[first:last], step)
    peak = power.max()
    lead, trail = _quiet_steps(power, peak), _quiet_steps(power[::-1], peak)
    span = _widen(first + lead * step, last - trail * step, shortest, len(samples))
    level = float(np.sqrt(power[power >= _ACTIVE * peak].mean()))
    return Activity(slice(*span), level, bool(peak < _STEADY * np.quantile(power, 0.2)))


def _widen(start: int, stop: int, shortest: int, length: int) -> tuple[int, int]:
    stop = min(length, max(stop, start + shortest))
    return min(start, stop - shortest), stop


def _smoothed_power(samples: Singles, step: int) -> Floats:
    """The variance in each step, so that a DC offset does not count, averaged over three."""
    steps = samples[: len(samples) // step * step].reshape(-1, step)
    parts = [steps[i : i + 4096].var(axis=1, dtype=np.float64) for i in range(0, len(steps), 4096)]
    return np.convolve(np.concatenate(parts), np.full(3, 1 / 3))[1:-1]


def _quiet_steps(power: Floats, peak: float) -> int:
    """How many steps to cut from the start: silence, then any steady background noise."""
    onset = int((power >= _SILENCE * peak).argmax())
    rising = power[: int(power.argmax()) + 1]
    # Two steps on, the smoothing no longer mixes in what came before.
    while _is_background(edge := rising[onset + 2 :][:_BACKGROUND_STEPS], peak):
        onset += 2 + int((rising[onset + 2 :] > 2 * edge.max()).argmax())
    # The margin keeps a soft attack, but not the noise before it.
    noise = np.median(power[:onset][-_BACKGROUND_STEPS:]) if onset > 2 * _MARGIN_STEPS else 0
    return onset - int(np.count_nonzero(power[:onset][-_MARGIN_STEPS:] >= 2 * noise))


def _is_background(power: Floats, peak: float) -> bool:
    ceiling = min(4 * power.min(initial=np.inf), _LOUDEST_BACKGROUND * peak)
    return len(power) == _BACKGROUND_STEPS and bool(power.max() < ceiling)


class ClippingMeter:
    """Counts samples on flat tops, which stay flat when a clipped recording is turned down."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._flat = 0
        self._total = 0

    def add(self, block: Singles) -> None:
        """Take the next (samples, channels) block."""
        size = np.abs(block)
        peak = float(size.max())
        if peak > 1.02 * self._peak:
            self._peak, self._flat = peak, 0
        at_peak = size[1:] > 0.98 * self._peak
        self._flat += int(np.count_nonzero(at_peak & (block[1:] == block[:-1])))
        self._total += block.size

    @property
    def fraction(self) -> float:
        return self._flat / max(1, self._total)
