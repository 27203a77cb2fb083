"""What each kind of job leaves as its result. It is stored and served as it was written."""

from pydantic import BaseModel, Field

from trellis_hmm.core.answers.timeline import Timeline
from trellis_hmm.core.base.training_log import TrainingReport
from trellis_hmm.core.evaluation.alignment import CorpusAlignment
from trellis_hmm.core.evaluation.classifiers.results import Evaluation
from trellis_hmm.core.evaluation.recognisers.results import WordEvaluation
from trellis_hmm.core.evaluation.series.results import LikelihoodEvaluation


class TrainingResult(TrainingReport):
    model: str = Field(description="The version that was registered.", examples=["digits@3"])


class TimelineResult(Timeline):
    model: str = Field(description="The version that answered.")


class AlignmentResult(CorpusAlignment):
    model: str = Field(description="The version that answered.")


RESULTS: tuple[type[BaseModel], ...] = (
    TrainingResult,
    Evaluation,
    WordEvaluation,
    LikelihoodEvaluation,
    TimelineResult,
    AlignmentResult,
)
