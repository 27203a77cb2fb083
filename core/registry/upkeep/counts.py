"""How much an installation holds, and how its jobs stand."""

from dataclasses import dataclass
from itertools import product
from typing import get_args

from sqlalchemy import func, select

from trellis_hmm.core.registry.jobs.workers import present_workers
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import (
    DatasetRow,
    JobKind,
    JobRow,
    JobState,
    VersionRow,
    now,
)


@dataclass(frozen=True)
class Counts:
    jobs: dict[tuple[str, str], int]  # by kind and state, zeros included
    longest_wait: float  # seconds since the oldest queued job was submitted
    n_workers: int  # that can take a job
    n_datasets: int
    n_versions: int


def count_rows(database: Database) -> Counts:
    jobs = dict.fromkeys(product(get_args(JobKind), get_args(JobState)), 0)
    counts = select(JobRow.kind, JobRow.state, func.count()).group_by(JobRow.kind, JobRow.state)
    with database.reading() as session:
        jobs |= {(kind, state): count for kind, state, count in session.execute(counts)}
        oldest = session.scalar(select(func.min(JobRow.created_at)).where(JobRow.state == "queued"))
        return Counts(
            jobs,
            (now() - oldest).total_seconds() if oldest else 0.0,
            len(present_workers(session)),
            session.execute(select(func.count(DatasetRow.key))).scalar_one(),
            session.execute(select(func.count(VersionRow.key))).scalar_one(),
        )
