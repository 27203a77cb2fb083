"""Keeps what a job needs from being deleted under it."""

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.registry.storage.tables import ACTIVE_STATES, JobRow


def refuse_if_used(session: Session, what: str, uses_it: ColumnElement[bool]) -> None:
    job_id = session.scalar(
        select(JobRow.id).where(JobRow.state.in_(ACTIVE_STATES), uses_it).limit(1)
    )
    if job_id is not None:
        raise Conflict(f"{what} is in use by job {job_id}; wait for that job or cancel it")
