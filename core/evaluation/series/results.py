"""What an evaluation of unlabelled data reports."""

from pydantic import BaseModel, Field

from trellis_hmm.core.evaluation.evaluator import Size
from trellis_hmm.core.evaluation.protocols import Protocol
from trellis_hmm.core.evaluation.uncertainty import Interval
from trellis_hmm.core.training.recipes.recipe import Recipe


class LikelihoodResult(BaseModel):
    recipe: str = Field(description="The recipe's name, or the model's ref.")
    log_likelihood_per_frame: float | None = Field(
        description="Of the held-out frames, in nats; higher is better. Null if one is impossible."
    )
    log_likelihood_interval: Interval | None = Field(description="95%.")
    n_frames: int = Field(description="That were tested; repeats count a frame several times.")
    frame_accuracy: float | None = Field(
        None, description="The share of frames with a known state that the best path puts in it."
    )
    frame_accuracy_interval: Interval | None = Field(None, description="95%.")
    per_fold: list[float | None]
    size: Size
    training_seconds: float | None = Field(description="The mean for one fold, without features.")
    expanded: Recipe | None = Field(description="The recipe in full.")
    warnings: list[str]


class LikelihoodComparison(BaseModel):
    """Two recipes on the same test frames. Differences are a − b, in nats per frame."""

    a: str
    b: str
    log_likelihood_difference: float
    log_likelihood_interval: Interval
    p_value: float = Field(description="Two-sided, by a paired t-test.")
    verdict: str


class LikelihoodEvaluation(BaseModel):
    protocol: Protocol | None = Field(description="Null for a registered model.")
    n_sequences: int
    results: list[LikelihoodResult]
    comparisons: list[LikelihoodComparison]
    warnings: list[str]
