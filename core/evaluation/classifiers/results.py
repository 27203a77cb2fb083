"""What an evaluation reports. Rates are fractions."""

from typing import Literal

from pydantic import BaseModel, Field

from trellis_hmm.core.evaluation.classifiers.detection import Detection
from trellis_hmm.core.evaluation.evaluator import Size
from trellis_hmm.core.evaluation.protocols import Protocol
from trellis_hmm.core.evaluation.uncertainty import Interval, McNemar
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.training.recipes.recipe import Recipe


class SpeakerResult(BaseModel):
    n_tests: int
    accuracy: float
    uar: float


class Mistake(BaseModel):
    id: str
    label: str
    predicted: str | None = Field(description="Null if no label's model could produce it.")
    speaker: str | None
    fold: int = Field(description="The fold or repeat, from 0.")


class Result(BaseModel):
    recipe: str = Field(description="The recipe's name, or the model's ref.")
    accuracy: float
    accuracy_interval: Interval = Field(description="95%.")
    uar: float = Field(description="The mean of the per-label recalls.")
    uar_interval: Interval = Field(description="95%.")
    recalls: dict[str, float]
    confusion: dict[str, dict[str, int]] = Field(description="Counts, as [true][predicted].")
    n_tests: int = Field(description="Predictions made; repeats test a sequence several times.")
    log_likelihood_per_frame: float | None = Field(
        description="Of the test sequences under their own labels, in nats."
    )
    per_fold: list[float] = Field(description="The accuracy of each fold or repeat.")
    per_speaker: dict[str, SpeakerResult]
    misclassified: list[Mistake] = Field(description="The first 1,000.")
    size: Size
    training_seconds: float | None = Field(description="The mean for one fold, without features.")
    verification: Detection | None = Field(
        None, description="The errors of `verify`. Null with a back end or another metric."
    )
    expanded: Recipe | None = Field(description="The recipe in full.")
    warnings: list[str]


class Comparison(BaseModel):
    """Two recipes on the same test sequences. Differences are a − b."""

    a: str
    b: str
    accuracy_difference: float
    accuracy_interval: Interval
    uar_difference: float
    uar_interval: Interval
    p_value: float = Field(description="Two-sided, for the difference in accuracy.")
    test: Literal["mcnemar", "permutation"] = Field(
        description="A permutation test swaps the two recipes within whole speakers or sequences."
    )
    mcnemar: McNemar | None = Field(description="Null if sequences were tested more than once.")
    verdict: str


class Evaluation(BaseModel):
    protocol: Protocol | None = Field(description="Null for a registered model.")
    metric: Metric = "likelihood"
    n_sequences: int
    resampled: Literal["speakers", "sequences"] = Field(description="What the intervals resample.")
    results: list[Result]
    comparisons: list[Comparison]
    warnings: list[str]
