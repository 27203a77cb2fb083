"""What every step of a recipe has in common."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple

from trellis_hmm.core.base.options import Options
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.hmm.model import AnyModel
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.task import LabelTask, Task

MOST_ITERATIONS = 1_000_000


class Situation(NamedTuple):
    """What a step would meet, as far as is known before any data is loaded."""

    family: type[Emissions]
    components: int  # the most in a state
    is_trained: bool
    labels: Sequence[str]
    units: Literal["words", "phones"] | None  # of a recogniser
    constraint: str | None = None  # on the emissions, in the recipe's words


class Step(Options):
    method: str

    needs_gaussians: ClassVar[bool] = True
    needs_rivals: ClassVar[bool] = False  # A recogniser's are the other words.
    needs_labels: ClassVar[bool] = False  # It works on whole sequences, so not in a recogniser.
    adapts: ClassVar[bool] = False  # It needs a trained model to work on.
    takes_missing: ClassVar[bool] = False
    changes_hmms: ClassVar[bool] = True
    keeps_constraints: ClassVar[bool] = False  # tied, spherical, fixed emissions and their prior

    def size_after(self, components: int) -> int:
        """The most Gaussians that a state can have afterwards, if it had `components` before."""
        return components

    @property
    def n_passes(self) -> int:
        """Roughly how often it goes over the data."""
        return 1

    def objection(self, situation: Situation) -> str | None:
        """Why the step makes no sense here, if it does not. It continues the step's name."""
        family, labels = situation.family, situation.labels
        if self.needs_gaussians and not family.is_mixture:
            held = (
                "the data set holds symbols"
                if family.takes_symbols
                else f"the states are {family.family}"
            )
            return f"trains Gaussians, but {held}"
        if situation.constraint and self.changes_hmms and not self.keeps_constraints:
            return f"cannot train with {situation.constraint}; bw and viterbi can"
        if self.needs_labels and situation.units:
            return "works on the labels of whole sequences, so it cannot train connected speech"
        if self.adapts and not situation.is_trained:
            return "needs a trained model: give a base, or a step before it"
        if self.needs_rivals and not situation.units and len(labels) < 2:
            found = f"only {named(labels)}" if labels else "no labels"
            return f"needs two or more labels to tell apart, but the data has {found}"
        return None


class JointStep(Step):
    """Maps a training state to the next. It changes the data only by `state.transformed`."""

    @abstractmethod
    def apply(self, state: TrainingState, task: Task) -> TrainingState: ...


class LabelStep(Step):
    """Maps each label's model apart from the others, so that no label waits for another."""

    @abstractmethod
    def fit(self, model: AnyModel, task: LabelTask) -> AnyModel: ...
