"""Jobs as workers see them: claim one, and take back those whose worker is gone."""

from datetime import timedelta

from sqlalchemy import ColumnElement, select, update

from trellis_hmm.core.registry.jobs.lease import Lease
from trellis_hmm.core.registry.jobs.transitions import held, requeue, retry_or_fail
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import JobRow, now

_WORKER_DIED = "its worker died, perhaps for lack of memory"


class Queue:
    def __init__(self, database: Database, attempts: int) -> None:
        self._database = database
        self._attempts = attempts

    def claim(self, job_id: str, worker: str) -> Lease | None:
        """None if the job is not waiting: the message came twice, or it was cancelled."""
        claim = (
            update(JobRow)
            .filter_by(id=job_id, state="queued")
            .values(
                state="running",
                attempt=JobRow.attempt + 1,
                worker=worker,
                started_at=now(),
                heartbeat_at=now(),
            )
        )
        with self._database.writing() as session:
            row = session.scalar(claim.returning(JobRow))
        return Lease(self._database, row, self._attempts) if row else None

    def hand_back(self, worker: str) -> None:
        """For a worker that is asked to stop. This is not held against its jobs."""
        with self._database.writing() as session:
            running = select(JobRow).filter_by(worker=worker, state="running")
            for row in session.scalars(running.with_for_update()):
                requeue(row)

    def recover_attempt(self, job_id: str, attempt: int) -> None:
        """For an attempt whose process is known to be dead."""
        self._recover(held(job_id, attempt))

    def recover_silent(self, seconds: float) -> None:
        """For jobs without a heartbeat in that long."""
        is_silent = JobRow.heartbeat_at < now() - timedelta(seconds=seconds)
        self._recover((JobRow.state == "running") & is_silent)

    def forget_announcements(self, older_than: float = 0) -> None:
        """Take it that the messages for waiting jobs were lost."""
        is_old = JobRow.announced_at <= now() - timedelta(seconds=older_than)
        with self._database.writing() as session:
            waiting = update(JobRow).where(JobRow.state == "queued", is_old)
            session.execute(waiting.values(announced_at=None))

    def take_unannounced(self) -> list[str]:
        """The waiting jobs that need a message, oldest first. The caller sends them."""
        waiting = update(JobRow).filter_by(state="queued", announced_at=None)
        with self._database.writing() as session:
            taken = waiting.values(announced_at=now()).returning(JobRow.key, JobRow.id)
            return [job_id for _, job_id in sorted(session.execute(taken))]

    def _recover(self, is_lost: ColumnElement[bool]) -> None:
        with self._database.writing() as session:
            lost = select(JobRow).where(is_lost).with_for_update(skip_locked=True)
            for row in session.scalars(lost):
                retry_or_fail(row, _WORKER_DIED, self._attempts)
