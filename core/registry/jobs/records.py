"""What the registry tells about jobs."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.core.registry.storage.tables import ACTIVE_STATES, Document, JobKind, JobState


class JobSummary(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    kind: JobKind
    state: JobState
    progress: float = Field(description="From 0 to 1.")
    stage: str | None = Field(description="What a running job is doing.")
    error: str | None = Field(description="Why it failed.")
    request: Document = Field(description="As it was sent, with any ref pinned to its version.")
    attempt: int = Field(description="How often a worker has started it.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @property
    def has_ended(self) -> bool:
        return self.state not in ACTIVE_STATES


class Job(JobSummary):
    result: Document | None = Field(description="Once it has succeeded; its form goes by `kind`.")
    held_up: str | None = Field(None, description="Why it waits, if no worker can take it.")
