"""What a model answers about one sequence. Impossible is null, never NaN."""

from pydantic import BaseModel, Field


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


class Segment(BaseModel):
    """A stay in one state."""

    state: int
    start: int = Field(description="The first frame, from 0.")
    end: int = Field(description="One past the last frame.")
    start_seconds: float | None = Field(description="In the recording; null without a front end.")
    end_seconds: float | None


class Decoding(BaseModel):
    id: str
    label: str | None = Field(description="Whose HMM the path runs through.")
    log_probability: float | None = Field(
        description="Of the best path, without the prior; under another metric, the path's score."
    )
    states: list[int] = Field(description="One for each frame, from 0; empty if no path fits.")
    segments: list[Segment]
    warnings: list[str]


class Sample(BaseModel):
    label: str
    states: list[int]
    frames: list[list[float]] | None = None
    symbols: list[int] | None = None
