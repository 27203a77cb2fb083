"""One attempt at a job. Every write is fenced, so a superseded attempt changes nothing."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import select
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import TrellisError, Unavailable
from trellis_hmm.core.monitor import Monitor
from trellis_hmm.core.registry.jobs import transitions
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import Document, JobRow, now

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 0.4


class LeaseLost(BaseException):
    """The job was cancelled or given to another worker. No `except Exception` may hold this up."""


class Lease:
    def __init__(self, database: Database, row: JobRow, attempts: int) -> None:
        self.job_id = row.id
        self.attempt = row.attempt
        self.kind = row.kind
        self.request = row.request
        self.last_sequence_key = row.last_sequence_key
        self.recording_digest = row.recording_digest
        self.monitor = Monitor(self._listen)
        self._database = database
        self._attempts = attempts
        self._progress = 0.0
        self._stage = ""
        self._is_lost = False

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep the heartbeat going, and record on the job any failure of the work inside."""
        done = threading.Event()
        heartbeat = threading.Thread(target=self._beat, args=[done], name="heartbeat", daemon=True)
        heartbeat.start()
        try:
            with suppress(LeaseLost):
                try:
                    yield
                except Exception as error:
                    self._record(error)
        finally:
            done.set()
            heartbeat.join()

    @contextmanager
    def finishing(self) -> Iterator[tuple[Session, Document]]:
        """The transaction in which the job succeeds, and its result for the caller to fill."""
        with self._fenced() as (session, row):
            result: Document = {}
            yield session, result
            row.result = result
            transitions.succeed(row)

    @contextmanager
    def _fenced(self) -> Iterator[tuple[Session, JobRow]]:
        mine = select(JobRow).where(transitions.held(self.job_id, self.attempt))
        with self._database.writing() as session:
            row = session.scalar(mine.with_for_update())
            if row is None:
                self._is_lost = True
                raise LeaseLost
            yield session, row

    def _listen(self, fraction: float, stage: str) -> None:
        if self._is_lost:
            raise LeaseLost
        if fraction >= self._progress:  # threads report out of order
            self._progress, self._stage = min(fraction, 1.0), stage

    def _beat(self, done: threading.Event) -> None:
        while not done.wait(_HEARTBEAT_SECONDS):
            try:
                with self._fenced() as (_, row):
                    row.heartbeat_at, row.progress = now(), self._progress
                    row.stage = transitions.storable(self._stage) or None
            except LeaseLost:
                return
            except Unavailable as error:
                log.warning("job %s missed a heartbeat: %s", self.job_id, error)

    def _record(self, error: Exception) -> None:
        if isinstance(error, TrellisError):
            cause = str(error)
        elif isinstance(error, MemoryError):
            cause = f"the worker ran out of memory. {error}".strip()
        else:
            log.error("job %s failed", self.job_id, exc_info=error)
            cause = f"an internal error, logged by the worker: {type(error).__name__}: {error}"
        with self._fenced() as (_, row):
            if isinstance(error, Unavailable):
                transitions.retry_or_fail(row, cause, self._attempts)
            else:
                transitions.fail(row, cause)
