"""What the registry tells about data sets and their sequences."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.core.data.examples import Kind


class DatasetSummary(BaseModel):
    name: str
    description: str
    kind: Kind | None = Field(description="Set by the first upload; null while it is empty.")
    dimension: int | None = Field(description="Values per frame; null for audio and symbols.")
    columns: list[str] | None = Field(None, description="The names of those values, if known.")
    n_sequences: int
    created_at: datetime


class Dataset(DatasetSummary):
    labels: dict[str, int] = Field(description="The number of sequences with each label.")
    speakers: dict[str, int]
    splits: dict[str, int]
    n_frames: int | None = Field(description="Frames or symbols in all; null for audio.")
    seconds: float | None = Field(description="Audio in all.")


class SequenceSummary(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    label: str | None
    speaker: str | None
    split: str | None
    transcript: str | None
    weight: float
    length: int | None = Field(description="Frames or symbols; null for audio.")
    seconds: float | None
    sample_rate: int | None
    digest: str = Field(description="SHA-256 of the stored content.")


class StoredSequence(SequenceSummary):
    frames: list[list[float | None]] | None = Field(None, exclude_if=lambda value: value is None)
    symbols: list[int | None] | None = Field(None, exclude_if=lambda value: value is None)
    times: list[str] | None = Field(
        None, exclude_if=lambda value: value is None, description="As its table gave them."
    )


class Added(BaseModel):
    added: int
    n_missing: int = Field(0, description="The missing values among them.")
    warnings: list[str]
