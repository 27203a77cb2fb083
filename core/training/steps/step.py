"""What every recipe step has in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from trellis_hmm.core.base.options import Options
from trellis_hmm.core.hmm.model import AnyModel, Hmm
from trellis_hmm.core.training.task import JointTask, LabelTask

MOST_ITERATIONS = 1_000_000


class Step(Options):
    method: str

    needs_gaussians: ClassVar[bool] = True
    needs_rivals: ClassVar[bool] = False
    adapts: ClassVar[bool] = False  # It needs a trained model to work on.

    def size_after(self, components: int) -> int:
        """The most Gaussians that a state can have afterwards, if it had `components` before."""
        return components

    @property
    def n_passes(self) -> int:
        """Roughly how often it goes over the data."""
        return 1

    def objection(self, components: int) -> str | None:
        """Why the step makes no sense on states of `components` Gaussians, if it does not."""
        return None


class LabelStep(Step):
    """Trains each label's HMM on that label's data alone."""

    @abstractmethod
    def fit(self, hmm: AnyModel, task: LabelTask) -> AnyModel: ...


class JointStep(Step):
    """Works on all the labels' HMMs together."""

    @abstractmethod
    def fit(self, classes: Mapping[str, Hmm], task: JointTask) -> dict[str, Hmm]: ...
