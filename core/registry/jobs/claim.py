"""One attempt at a job or a part. Every write is fenced, so a superseded one changes nothing."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import copy_context
from typing import Generic, TypeVar

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.errors import TrellisError, Unavailable
from trellis_hmm.core.registry.jobs import transitions
from trellis_hmm.core.registry.jobs.curves import CurveWriter
from trellis_hmm.core.registry.storage.database import Database, DatabaseUnavailable
from trellis_hmm.core.registry.storage.tables import JobRow, PartRow

log = logging.getLogger(__name__)

Row = TypeVar("Row", JobRow, PartRow)

_HEARTBEAT_SECONDS = 0.4
_SECONDS_TO_STOP = 2.0
_TRIES_TO_RECORD = 50  # After that the sweeper finds the attempt silent, to the same effect.


class LeaseLost(BaseException):
    """The job was cancelled or given to another worker. No `except Exception` may hold this up."""


class Claim(ABC, Generic[Row]):
    def __init__(self, database: Database, job: JobRow, row: Row, attempts: int) -> None:
        self.id = row.id
        self.attempt = row.attempt
        self.job_id = job.id
        self.kind = job.kind
        self.request = job.request
        self.last_sequence_key = job.last_sequence_key
        self.recording_digest = job.recording_digest
        self._curves = CurveWriter(database, job.id)
        watcher = self._curves.watch if job.kind == "training" else None
        self.monitor = Monitor(self._listen, watcher=watcher)
        self._database = database
        self._table: type[Row] = type(row)
        self._attempts = attempts
        self._progress = 0.0
        self._stage = ""
        self._is_lost = False

    @contextmanager
    def working(self, stop_by_force: Callable[[], None] | None = None) -> Iterator[None]:
        """Keep the heartbeat going, and record any failure of the work inside.

        Work whose lease is lost stops at its next report. If it is slow to, `stop_by_force` is
        called from another thread.
        """
        done = threading.Event()

        def beat() -> None:
            self._beat(done)
            if not done.wait(_SECONDS_TO_STOP) and stop_by_force:
                stop_by_force()

        heartbeat = threading.Thread(target=copy_context().run, args=[beat], daemon=True)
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

    def show_stage(self, stage: str) -> None:
        """Like any report, it raises LeaseLost if the work should stop."""
        self._listen(self._progress, stage)

    @abstractmethod
    def _write_heartbeat(self) -> None: ...

    def _fence(self) -> ColumnElement[bool]:
        return transitions.held(self._table, self.id, self.attempt)

    @contextmanager
    def _fenced(
        self, transaction: AbstractContextManager[Session] | None = None
    ) -> Iterator[tuple[Session, Row]]:
        with transaction or self._database.writing_briefly() as session:
            row = session.scalar(select(self._table).where(self._fence()).with_for_update())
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
        is_cut_off = False
        while not done.wait(_HEARTBEAT_SECONDS):
            try:
                self._write_heartbeat()
                self._curves.publish()
                is_cut_off = False
            except LeaseLost:
                return
            except Exception as error:
                if not is_cut_off:
                    log.warning("job %s missed a heartbeat: %s", self.job_id, error)
                is_cut_off = True

    def _record(self, error: Exception) -> None:
        cause = self._describe(error)
        for n_failures in range(_TRIES_TO_RECORD):
            if n_failures == 1:
                log.warning("job %s waits for the database, to record: %s", self.job_id, cause)
            with suppress(DatabaseUnavailable):
                with self._fenced() as (_, row):
                    if isinstance(error, Unavailable):
                        transitions.retry_or_fail(row, cause, self._attempts)
                    else:
                        transitions.fail(row, cause)
                return
            time.sleep(_HEARTBEAT_SECONDS)

    def _describe(self, error: Exception) -> str:
        if isinstance(error, TrellisError):
            return str(error)
        if isinstance(error, MemoryError):
            return f"the worker ran out of memory. {error}".strip()
        log.error("job %s failed", self.job_id, exc_info=error)
        return f"an internal error, logged by the worker: {type(error).__name__}: {error}"
