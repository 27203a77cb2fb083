"""What an evaluation of recognisers reports."""

from typing import Literal

from pydantic import BaseModel, Field

from trellis_hmm.core.evaluation.evaluator import Size
from trellis_hmm.core.evaluation.protocols import Protocol
from trellis_hmm.core.evaluation.uncertainty import Interval
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.training.recipes.recipe import Recipe


class Misheard(BaseModel):
    id: str
    transcript: str
    recognized: str


class SpeakerWords(BaseModel):
    n_words: int
    wer: float


class WordResult(BaseModel):
    recipe: str = Field(description="The recipe's name, or the model's ref.")
    wer: float = Field(description="Word error rate: the three kinds of error over `n_words`.")
    wer_interval: Interval = Field(description="95%.")
    substitutions: int
    deletions: int
    insertions: int
    n_words: int = Field(description="In the transcripts; repeats count a sequence several times.")
    accuracy: float = Field(description="The share of sequences without any error.")
    per_fold: list[float] = Field(description="The word error rate of each fold or repeat.")
    per_speaker: dict[str, SpeakerWords]
    misrecognized: list[Misheard] = Field(description="The first 1,000.")
    size: Size
    training_seconds: float | None = Field(description="The mean for one fold, without features.")
    expanded: Recipe | None = Field(description="The recipe in full.")
    warnings: list[str]


class WordComparison(BaseModel):
    """Two recipes on the same test sequences. Differences are a − b."""

    a: str
    b: str
    wer_difference: float
    wer_interval: Interval
    p_value: float = Field(description="Two-sided; takes sequences for independent.")
    test: Literal["matched-pairs"] = "matched-pairs"
    verdict: str


class WordEvaluation(BaseModel):
    protocol: Protocol | None = Field(description="Null for a registered model.")
    metric: Metric
    n_sequences: int
    results: list[WordResult]
    comparisons: list[WordComparison]
    warnings: list[str]
