"""The Celery worker process. The supervisor starts it, with a name and a pipe as standard input."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from celery import signals

from trellis_hmm.core.base.logs import configure_logging, log_context
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import read_settings
from trellis_hmm.core.warm_up import warm_up_in_turn
from trellis_hmm.worker.broker import RUN_JOB, RUN_PART, Broker, create_celery
from trellis_hmm.worker.tasks import run_job, run_part

log = logging.getLogger("trellis_hmm.worker")


def main(name: str) -> None:
    threading.Thread(target=_die_with_supervisor, args=[os.dup(0)], daemon=True).start()
    settings = read_settings()
    configure_logging(settings.log_format)
    signals.setup_logging.connect(_keep_our_logging)
    set_threads(settings.threads)
    warm_up_in_turn(settings.data_dir)  # once, for all the processes of the pool

    celery = create_celery(settings)
    own_registry = cache(lambda: Registry(settings))  # first called after the fork
    own_broker = cache(lambda: Broker(settings))

    @celery.task(name=RUN_JOB)
    def job_task(job_id: str) -> None:
        with log_context(job_id=job_id), _left_to_the_sweeper():
            if round_ := run_job(own_registry(), job_id, name):
                own_broker().announce_round(round_)

    @celery.task(name=RUN_PART)
    def part_task(part_id: str) -> bool:
        with _left_to_the_sweeper():
            return run_part(own_registry(), part_id, name)
        return False

    celery.WorkController(
        hostname=name,
        pool_cls="prefork",
        concurrency=settings.concurrency,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    ).start()


@contextmanager
def _left_to_the_sweeper() -> Iterator[None]:
    try:
        yield
    except Unavailable as error:
        log.warning("a task was dropped, and will be sent again if it is still needed: %s", error)


def _die_with_supervisor(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.killpg(os.getpid(), signal.SIGKILL)


def _keep_our_logging(**_: object) -> None:
    """Celery leaves logging alone if anything listens to this signal."""


if __name__ == "__main__":
    main(sys.argv[1])
