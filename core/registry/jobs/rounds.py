"""A job that is spread goes in rounds: it hands out parts, and goes on once they have all ended."""

from typing import NamedTuple

from pydantic import BaseModel
from sqlalchemy import ColumnElement, exists

from trellis_hmm.core.registry.storage.tables import ACTIVE_STATES, JobRow, PartRow

Place = tuple[str, ...]
"""The names that lead from a job down to one piece of its work."""


class Assignment(BaseModel):
    """Some of the `count` pieces at `place`."""

    place: Place
    count: int
    indices: list[int]


class Round(NamedTuple):
    job_id: str
    part_ids: list[str]


def can_go_on() -> ColumnElement[bool]:
    """True of a job whose round is over: no part is left to do, or one has failed."""
    has_part = exists().where(PartRow.job_id == JobRow.id)
    is_over = ~has_part.where(PartRow.state.in_(ACTIVE_STATES)) | has_part.where(
        PartRow.state == "failed"
    )
    return (JobRow.state == "running") & JobRow.worker.is_(None) & is_over


def is_wanted() -> ColumnElement[bool]:
    """True of a part whose job has not ended."""
    return exists().where(JobRow.id == PartRow.job_id, JobRow.state == "running")
