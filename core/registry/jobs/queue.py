"""Jobs and parts as workers see them: claim one, and take back those whose worker is gone."""

from collections.abc import Callable
from datetime import timedelta

from sqlalchemy import ColumnElement, exists, select, update

from trellis_hmm.core.registry.jobs import transitions
from trellis_hmm.core.registry.jobs.lease import Lease, PartLease
from trellis_hmm.core.registry.jobs.rounds import Round, can_go_on, is_wanted
from trellis_hmm.core.registry.jobs.transitions import Claimable, held, is_with_a_worker
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import ACTIVE_STATES, JobRow, PartRow, now

_WORKER_DIED = "its worker died, perhaps for lack of memory"
_TABLES: tuple[type[Claimable], ...] = (JobRow, PartRow)


class Queue:
    def __init__(self, database: Database, attempts: int) -> None:
        self._database = database
        self._attempts = attempts

    def claim(self, job_id: str, worker: str) -> Lease | None:
        """None if the job is not waiting: the message came twice, or the job has ended."""
        with self._database.writing_briefly() as session:
            # Locked first, so that the check sees the parts of a round that began meanwhile.
            session.execute(select(JobRow.key).filter_by(id=job_id).with_for_update())
            job = session.scalar(select(JobRow).where(JobRow.id == job_id, _needs_a_worker()))
            if job is None:
                return None
            parts = select(PartRow).filter_by(job_id=job_id)
            last_part = session.scalar(parts.order_by(PartRow.error.is_(None)).limit(1))
            if last_part is not None and last_part.error is not None:
                transitions.fail(job, last_part.error)
                return None
            if job.state == "queued":
                job.state, job.attempt, job.started_at = "running", job.attempt + 1, now()
            job.worker, job.heartbeat_at = worker, now()
        return Lease(self._database, job, last_part, self._attempts)

    def claim_part(self, part_id: str, worker: str) -> PartLease | None:
        claim = (
            update(PartRow)
            .where(PartRow.id == part_id, _part_needs_a_worker())
            .values(state="running", attempt=PartRow.attempt + 1, worker=worker, heartbeat_at=now())
        )
        with self._database.writing_briefly() as session:
            part = session.scalar(claim.returning(PartRow))
            if part is None:
                return None
            job = session.scalars(select(JobRow).filter_by(id=part.job_id)).one()
        return PartLease(self._database, job, part, self._attempts)

    def is_round_over(self, job_id: str) -> bool:
        with self._database.reading() as session:
            return bool(session.scalar(select(JobRow.id).where(JobRow.id == job_id, can_go_on())))

    def has_waiting(self) -> bool:
        """Whether any job or part needs a worker."""
        job, part = exists().where(_needs_a_worker()), exists().where(_part_needs_a_worker())
        with self._database.reading() as session:
            return bool(session.scalar(select(job.select_from(JobRow) | part.select_from(PartRow))))

    def has_ended(self, job_id: str) -> bool:
        with self._database.reading() as session:
            return session.scalar(select(JobRow.state).filter_by(id=job_id)) not in ACTIVE_STATES

    def hand_back(self, worker: str) -> None:
        """For a worker that is asked to stop. This is not held against its jobs."""
        for table in _TABLES:
            running = select(table).filter_by(worker=worker, state="running")
            with self._database.writing_briefly() as session:
                for row in session.scalars(running.with_for_update()):
                    assert isinstance(row, Claimable)
                    transitions.requeue(row)

    def recover_attempt(self, job_or_part_id: str, attempt: int) -> None:
        """For an attempt whose process is known to be dead."""
        self._recover(lambda table: held(table, job_or_part_id, attempt))

    def recover_silent(self, seconds: float) -> None:
        """For jobs and parts without a heartbeat in that long."""
        limit = now() - timedelta(seconds=seconds)
        self._recover(lambda table: is_with_a_worker(table) & (table.heartbeat_at < limit))

    def forget_announcements(self, older_than: float = 0) -> None:
        """Take it that the messages for waiting jobs and parts were lost."""
        limit = now() - timedelta(seconds=older_than)
        for table, waits in zip(_TABLES, [_needs_a_worker(), _part_needs_a_worker()], strict=True):
            with self._database.writing_briefly() as session:
                overdue = update(table).where(waits, table.announced_at <= limit)
                session.execute(overdue.values(announced_at=None))

    def take_unannounced(self) -> list[str]:
        """The waiting jobs that need a message, oldest first. The caller sends them."""
        waiting = update(JobRow).where(_needs_a_worker(), JobRow.announced_at.is_(None))
        with self._database.writing_briefly() as session:
            taken = waiting.values(announced_at=now()).returning(JobRow.key, JobRow.id)
            return [job_id for _, job_id in sorted(session.execute(taken))]

    def take_unannounced_rounds(self) -> list[Round]:
        """The same for waiting parts, by job."""
        waiting = update(PartRow).where(_part_needs_a_worker(), PartRow.announced_at.is_(None))
        rounds: dict[str, list[str]] = {}
        with self._database.writing_briefly() as session:
            taken = waiting.values(announced_at=now()).returning(PartRow.job_id, PartRow.id)
            for job_id, part_id in session.execute(taken):
                rounds.setdefault(job_id, []).append(part_id)
        return [Round(*item) for item in rounds.items()]

    def _recover(self, is_lost: Callable[[type[Claimable]], ColumnElement[bool]]) -> None:
        with self._database.writing_briefly() as session:
            for table in _TABLES:
                lost = select(table).where(is_lost(table)).with_for_update(skip_locked=True)
                for row in session.scalars(lost):
                    assert isinstance(row, Claimable)
                    transitions.retry_or_fail(row, _WORKER_DIED, self._attempts)


def _needs_a_worker() -> ColumnElement[bool]:
    return (JobRow.state == "queued") | can_go_on()


def _part_needs_a_worker() -> ColumnElement[bool]:
    return (PartRow.state == "queued") & is_wanted()
