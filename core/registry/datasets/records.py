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
    alphabet: list[str] | None = Field(None, description="Every named symbol that it was sent.")
    state_names: list[str] | None = Field(None, description="Every known state that it was sent.")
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


def _is_none(value: object) -> bool:
    return value is None


class _WithContent(SequenceSummary):
    states: list[str | None] | None = Field(None, exclude_if=_is_none)
    times: list[str] | None = Field(
        None, exclude_if=_is_none, description="As its table gave them."
    )


class StoredSequence(_WithContent):
    frames: list[list[float]] | None = Field(None, exclude_if=_is_none)
    symbols: list[int] | None = Field(None, exclude_if=_is_none)


class StoredSeries(_WithContent):
    """A sequence with missing values or named symbols. No other takes this form."""

    frames: list[list[float | None]] | None = Field(None, exclude_if=_is_none)
    symbols: list[int | str | None] | None = Field(None, exclude_if=_is_none)


class Added(BaseModel):
    added: int
    n_missing: int = Field(0, description="The missing values among them.")
    warnings: list[str]
