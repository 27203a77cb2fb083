"""What a worker holds while it runs a job, or one part of a job."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from uuid import uuid4

from sqlalchemy import ColumnElement, case, delete, update
from sqlalchemy.orm import Session

from trellis_hmm.core.registry.jobs import transitions
from trellis_hmm.core.registry.jobs.claim import Claim
from trellis_hmm.core.registry.jobs.rounds import Assignment, Round, is_wanted
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import Document, JobRow, PartRow, now

_NEARLY_DONE = 0.99
_SECONDS_TO_PREPARE_A_RESULT = 25  # less than a cancellation would wait for the row


class Lease(Claim[JobRow]):
    def __init__(
        self, database: Database, job: JobRow, last_part: PartRow | None, attempts: int
    ) -> None:
        super().__init__(database, job, job, attempts)
        self.last_round = Assignment.model_validate(last_part.assignment) if last_part else None

    @contextmanager
    def finishing(self) -> Iterator[tuple[Session, Document]]:
        """The transaction in which the job succeeds, and its result for the caller to fill."""
        with self._fenced(self._database.writing(_SECONDS_TO_PREPARE_A_RESULT)) as (session, row):
            result: Document = {}
            yield session, result
            row.result, row.curves = result, None
            transitions.succeed(row)

    def hand_out(self, assignments: Sequence[Assignment]) -> Round:
        """Give up the job until these parts are done. The caller sends the messages."""
        parts = [
            PartRow(
                id=str(uuid4()),
                job_id=self.job_id,
                assignment=assignment.model_dump(mode="json"),
                announced_at=now(),
            )
            for assignment in assignments
        ]
        with self._fenced() as (session, row):
            self._show_progress(row)
            row.worker, row.announced_at = None, now()
            session.execute(delete(PartRow).filter_by(job_id=self.job_id))
            session.add_all(parts)
        return Round(self.job_id, [part.id for part in parts])

    def _write_heartbeat(self) -> None:
        with self._fenced() as (_, row):
            row.heartbeat_at = now()
            self._show_progress(row)

    def _show_progress(self, row: JobRow) -> None:
        row.progress = max(row.progress, self._progress)
        row.stage = transitions.storable(self._stage) or None


class PartLease(Claim[PartRow]):
    """A part's own progress is how far it has moved the job's."""

    def __init__(self, database: Database, job: JobRow, part: PartRow, attempts: int) -> None:
        super().__init__(database, job, part, attempts)
        self.assignment = Assignment.model_validate(part.assignment)
        self._origin: float | None = None

    def begin(self) -> None:
        """Progress up to now only retraced what the job had done already."""
        self._origin = self._progress

    def succeed(self) -> None:
        self._write_heartbeat()
        with self._fenced() as (_, row):
            transitions.succeed(row)

    def _fence(self) -> ColumnElement[bool]:
        return super()._fence() & is_wanted()

    def _write_heartbeat(self) -> None:
        with self._fenced() as (_, row):
            moved = 0.0 if self._origin is None else self._progress - self._origin
            gain = max(moved - row.progress, 0.0)
            row.heartbeat_at, row.progress = now(), row.progress + gain
        if gain:
            self._advance_job(gain)

    def _advance_job(self, gain: float) -> None:
        """In a transaction of its own: holding both rows at once could deadlock."""
        total = JobRow.progress + gain
        changes = {
            "progress": case((total < _NEARLY_DONE, total), else_=JobRow.progress),
            "stage": transitions.storable(self._stage) or None,
        }
        with self._database.writing_briefly() as session:
            job = update(JobRow).filter_by(id=self.job_id, state="running")
            session.execute(job.values(changes))
