"""Speaker-adapted training (SAT): the steps that follow see each speaker's frames through fMLLR."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from trellis_hmm.core.emissions.floor import Floor
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.hmm.aligner import Tick, e_step
from trellis_hmm.core.speech.adaptation import estimate_maps
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep, Situation
from trellis_hmm.core.training.task import Task
from trellis_hmm.core.transforms.affine import SpeakerMaps

_PRIOR_FRAMES = 20.0  # With which a Gaussian of the first pass resembles its adapted twin.


class SpeakerAdaptation(JointStep):
    """Fits an affine map of each speaker's frames (fMLLR). Repeat it between other steps.

    The recogniser then adapts to every new speaker, in a second pass.
    """

    method: Literal["fmllr"] = "fmllr"

    adapts: ClassVar[bool] = True

    @property
    def n_passes(self) -> int:
        return 2

    def objection(self, situation: Situation) -> str | None:
        if not situation.units:
            return "adapts a recogniser; to adapt a classifier, use mllr"
        return super().objection(situation)

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        model, seen, undo = (
            state.acoustic_model,
            state.corpus.sequences,
            maps_so_far(state).inverse,
        )
        assert model is not None
        maps = estimate_maps(model, undo.apply(seen), model, seen, task.monitor.poll)
        return state.transformed(maps.after(undo))


def speaker_independent(
    state: TrainingState, known: GaussianMixtures | None, tick: Tick
) -> GaussianMixtures:
    """The same Gaussians for frames that are not yet adapted, which a first pass needs.

    `known` are those of a base model.
    """
    model, seen = state.acoustic_model, state.corpus.sequences
    assert model is not None
    raw, prior = maps_so_far(state).inverse.apply(seen), model.emissions
    # Packed alike, so that a row is the same frame in both.
    seen = seen.mapped(lambda _, frames: frames)
    found = e_step(model, seen, beam=state.settings.beam, tick=tick, values=raw.values).emissions
    stored = range(sum(hmm.n_states for hmm in model.units().values()))  # all but a filler
    if known is not None and np.array_equal(known.sizes, prior.select(stored).sizes):
        prior = GaussianMixtures.join([known, prior.select(range(len(stored), prior.n_states))])
    floor = Floor.fit(raw, state.settings.floor_options)
    smoothed = model.emissions.reestimated(
        found + model.emissions.imagined(prior).scaled(_PRIOR_FRAMES), floor
    )
    return replace(smoothed, weights=model.emissions.weights).select(stored)


def maps_so_far(state: TrainingState) -> SpeakerMaps:
    total = SpeakerMaps({}, state.corpus.sequences.values.shape[1])
    for transform in state.transforms:
        total = transform.after(total) if isinstance(transform, SpeakerMaps) else total
    return total
