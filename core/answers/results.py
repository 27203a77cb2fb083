"""What a model answers about one sequence. Impossible is null, never NaN."""

import math
from typing import Annotated

from pydantic import BaseModel, Field

IMPOSSIBLE = "no path through the model fits this sequence"

StateNames = Annotated[list[str], Field(description="One for each state; if unnamed, its number.")]
Times = Annotated[
    list[str] | None,
    Field(description="Of each frame: as its table wrote them, or a recording's seconds."),
]


class Scores(BaseModel):
    id: str
    log_likelihoods: dict[str, float | None] = Field(
        description="Over all paths, in nats, without the priors; null where no path fits."
    )
    n_frames: int
    warnings: list[str]


class Classification(BaseModel):
    id: str
    label: str | None = Field(description="Null if the sequence is impossible under every label.")
    probabilities: dict[str, float]
    calibrated: bool = Field(
        description="If not, the probabilities may overstate certainty. False for unfamiliar audio."
    )
    warnings: list[str]


class Span(BaseModel):
    start: int = Field(description="The first frame, from 0.")
    end: int = Field(description="One past the last frame.")
    start_seconds: float | None = Field(description="In the recording; null without a front end.")
    end_seconds: float | None


class Segment(Span):
    """A stay in one state."""

    state: int


class Decoding(BaseModel):
    id: str
    label: str | None = Field(description="Whose HMM the path runs through.")
    log_probability: float | None = Field(
        description="Of the best path, without the prior; under another metric, the path's score."
    )
    states: list[int] = Field(description="One for each frame, from 0; empty if no path fits.")
    state_names: StateNames
    times: Times
    segments: list[Segment]
    seconds: float | None = Field(None, description="The recording's length, if it is audio.")
    warnings: list[str]


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
