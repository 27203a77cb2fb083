"""One slot of a worker: a Celery consumer that runs one task at a time, in its own process."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NoReturn

from celery import signals

from trellis_hmm.core.base.logs import configure_logging, log_context
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings, read_settings
from trellis_hmm.core.warm_up import warm_up_in_turn
from trellis_hmm.worker.broker import RUN_JOB, RUN_PART, Broker, create_celery
from trellis_hmm.worker.tasks import run_job, run_part

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LOOKS = 1.0
_SECONDS_BETWEEN_CHECK_INS = 3.0
_MOST_IDLE_LOOKS = 15  # The sweeper repeats a lost message well before that.


@cache
def prepare_process() -> Settings:
    """It opens no connection, so that the process may fork."""
    settings = read_settings()
    configure_logging(settings.log_format)
    signals.setup_logging.connect(_keep_our_logging)
    set_threads(settings.threads)
    warm_up_in_turn(settings.data_dir)
    return settings


class Slot:
    def __init__(self, settings: Settings, worker: str) -> None:
        self._worker = worker
        self._registry = Registry(settings)
        self._broker = Broker(settings)
        self._is_busy = False
        self._has_had_a_task = False  # since the last look

    def run(self) -> None:
        celery = create_celery(self._registry.settings)
        celery.set_current()  # The solo pool runs the current application's tasks and chords.

        @celery.task(name=RUN_JOB)
        def job_task(job_id: str) -> None:
            with log_context(job_id=job_id), self._task():
                if round_ := run_job(self._registry, job_id, self._worker, _stop_by_force):
                    self._broker.announce_round(round_)

        @celery.task(name=RUN_PART)
        def part_task(part_id: str) -> bool:
            with self._task():
                return run_part(self._registry, part_id, self._worker, _stop_by_force)
            return False

        threading.Thread(target=self._keep_checking_in, name="check-in", daemon=True).start()
        celery.WorkController(
            hostname=self._worker,
            pool_cls="solo",
            concurrency=1,
            without_gossip=True,
            without_heartbeat=True,
            without_mingle=True,
        ).start()

    @contextmanager
    def _task(self) -> Iterator[None]:
        self._is_busy = True
        try:
            yield
        except Unavailable as error:
            log.warning("a task was dropped, and will be sent again if it is needed: %s", error)
        finally:
            self._has_had_a_task, self._is_busy = True, False

    def _keep_checking_in(self) -> None:
        """Only while the broker answers, and this slot does not stand idle while work waits."""
        due, n_idle_looks = 0.0, 0
        while n_idle_looks < _MOST_IDLE_LOOKS:
            try:
                n_idle_looks = n_idle_looks + 1 if self._is_idle_while_work_waits() else 0
                if n_idle_looks or time.monotonic() >= due:
                    self._broker.count_waiting()
                    if not n_idle_looks:
                        slots = self._registry.settings.concurrency
                        self._registry.workers.check_in(self._worker, slots)
                        due = time.monotonic() + _SECONDS_BETWEEN_CHECK_INS
            except Exception as error:
                n_idle_looks = 0  # A new process would fare no better.
                if not isinstance(error, Unavailable):  # The sweeper reports outages.
                    log.exception("a check-in failed")
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        _replace_process("a slot stayed idle while jobs were waiting")

    def _is_idle_while_work_waits(self) -> bool:
        is_waiting = not self._is_busy and self._registry.queue.has_waiting()
        has_worked, self._has_had_a_task = self._is_busy or self._has_had_a_task, False
        return is_waiting and not has_worked


def _stop_by_force() -> NoReturn:
    _replace_process("a job that is no longer this worker's was still computing")


def _replace_process(reason: str) -> NoReturn:
    log.warning("%s; its process is replaced", reason)
    os._exit(0)


def _keep_our_logging(**_: object) -> None:
    """Celery leaves logging alone if anything listens to this signal."""
