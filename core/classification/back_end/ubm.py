"""The universal background models (UBMs) behind Fisher vectors: their columns and training."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.arrays import Bools
from trellis_hmm.core.classification.back_end.parameters import View
from trellis_hmm.core.classification.back_end.vectors import one_state, seen_through
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.floor import Floor, FloorOptions
from trellis_hmm.core.emissions.gmm.growing import refit
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import EmissionSettings

_SLOPE_CEPSTRA = 4  # The first few hold the spectrum's outline, and little of the words.
_CONTOUR_SECONDS = (0.04, -0.04, 0.12, -0.12)
_FRAMES_PER_GAUSSIAN = range(20, 500)  # the fewest that will do, and the most that are worth using
_PASSES = 8


class Plan(NamedTuple):
    columns: tuple[int, ...]
    lags: tuple[int, ...]
    components: int
    weight: float  # its weight beside the other blocks of the vector

    @property
    def dimension(self) -> int:
        return len(self.columns) * (1 + len(self.lags))


def plan_views(is_constant: Bools, components: int, mfcc: Mfcc | None) -> list[Plan]:
    """A mixture over all columns sorts frames by sound, so the voice gets mixtures of its own."""
    dimension = len(is_constant)
    plans = [Plan(tuple(range(dimension)), (), components, 2.0)]
    if mfcc is not None:
        prosody = (0, *range(1 + mfcc.cepstra, mfcc.n_static))
        voice = sorted([*prosody, *range(1, 1 + min(_SLOPE_CEPSTRA, mfcc.cepstra))])
        moving = tuple(start + i for start in range(0, dimension, mfcc.n_static) for i in voice)
        steps = np.array(_CONTOUR_SECONDS) / mfcc.shift_seconds
        lags = tuple(int(lag) for lag in np.sign(steps) * np.ceil(np.abs(steps) - 1e-6))
        plans += [Plan(moving, (), components, 1.0), Plan(prosody, lags, -(-components // 2), 1.0)]
    # A constant column would add to a vector's length when it changes, and so decide something.
    varying = [p._replace(columns=tuple(c for c in p.columns if not is_constant[c])) for p in plans]
    return [plan for plan in varying if plan.columns] or plans


def fit_view(plan: Plan, sequences: Sequences, random: np.random.Generator) -> View:
    size = min(plan.components, max(sequences.n_frames // _FRAMES_PER_GAUSSIAN.start, 1))
    owners, places = sequences.thinned(size * _FRAMES_PER_GAUSSIAN.stop)
    used, firsts = np.unique(owners, return_index=True)
    sample = np.concatenate(
        [
            seen_through(sequences[owner], plan.columns, plan.lags)[chosen]
            for owner, chosen in zip(used, np.split(places, firsts[1:]), strict=True)
        ]
    )
    floor = Floor.fit(Sequences.pack([sample]), FloorOptions())
    frames = one_state(sample, sequences.weights[owners])
    start = GaussianMixtures.clustered(frames, np.array([size]), False, floor, random)
    ubm = refit(start, frames, floor, _PASSES).tidied(EmissionSettings(floor))
    return View(plan.columns, plan.lags, ubm)
