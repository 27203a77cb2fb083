"""What a job is asked to do. Stored as it was sent, since a recipe adapts what was left unset."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from trellis_hmm.core.answers.timeline import TimelineOptions
from trellis_hmm.core.evaluation.protocols import Protocol
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.registry.names import Name, Prose, ShortText
from trellis_hmm.core.training.recipes.presets import RecipeSpec

REQUEST_FORMAT = 1

Seed = Annotated[int, Field(ge=0, le=2**53, description="The same seed gives the same result.")]


class TrainingRequest(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"examples": [{"name": "digits", "dataset": "digits", "recipe": "bw"}]},
    )

    name: Name = Field(description="The model that gets a new version.")
    dataset: Name
    recipe: RecipeSpec
    split: ShortText | None = Field(None, description="Train on this split alone.")
    base: ShortText | None = Field(None, description="The ref of a model to continue from.")
    seed: Seed = 0


class EvaluationRequest(BaseModel):
    """Either `recipes` and a `protocol`, or one registered `model`."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [
                {
                    "dataset": "digits",
                    "recipes": ["bw", "bml"],
                    "protocol": {"kind": "speakers", "folds": 3},
                },
                {"dataset": "digits", "model": "digits@1", "split": "test"},
            ]
        },
    )

    dataset: Name
    recipes: list[RecipeSpec] | None = Field(None, min_length=1, max_length=100)
    protocol: Protocol | None = None
    model: ShortText | None = Field(None, description="The ref of the model to test.")
    split: ShortText | None = Field(None, description="Use this split alone.")
    metric: Metric = Field("likelihood", description="How a frame is scored against a state.")
    per_speaker: bool = Field(
        False, description="Judge each test speaker's sequences together, against their average."
    )
    seed: Seed = 0

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if (self.model is None) == (self.recipes is None):
            raise ValueError("give either recipes and a protocol, or a model")
        if self.recipes is not None and self.protocol is None:
            raise ValueError('recipes need a protocol, such as {"kind": "speakers", "folds": 5}')
        if self.model is not None and self.protocol is not None:
            raise ValueError("a registered model takes no protocol; choose its data with split")
        return self


class AlignmentRequest(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"examples": [{"model": "english-starter", "dataset": "interviews"}]},
    )

    model: ShortText = Field(description="The ref of a recogniser.")
    dataset: Name
    split: ShortText | None = Field(None, description="Align this split alone.")


class TimelineRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    model: ShortText = Field(description="The ref of the model that labels the recording.")
    name: Prose = Field(description="The recording's file name.")
    options: TimelineOptions = TimelineOptions()
