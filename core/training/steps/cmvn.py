"""The step that normalises each speaker's features."""

from typing import Literal

from pydantic import Field

from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.step import JointStep
from trellis_hmm.core.training.task import Task
from trellis_hmm.core.transforms.cmvn import Cmvn


class SpeakerNormalisation(JointStep):
    """Cepstral mean and variance normalisation (CMVN). It comes before the steps that train.

    Every answer then treats the sequences of one speaker together, and any other on its own.
    """

    method: Literal["cmvn"] = "cmvn"
    variances: bool = Field(False, description="Normalise the variances too.")
    tau: float = Field(
        50.0, ge=0, le=1e12, description="Frames' worth of trust that a speaker is average."
    )

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        sequences, spread = state.corpus.sequences, task.settings.floor.spread
        return state.transformed(Cmvn.fit(sequences, spread, self.variances, self.tau))
