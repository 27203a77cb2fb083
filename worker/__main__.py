"""The Celery worker process. The supervisor starts it, with a name and a pipe as standard input."""

import os
import signal
import sys
import threading
from functools import cache

from celery import signals

from trellis_hmm.core.logs import log_context
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import read_settings
from trellis_hmm.core.threads import set_threads
from trellis_hmm.worker.broker import RUN_JOB, create_celery
from trellis_hmm.worker.startup import configure_logging, warm_kernels
from trellis_hmm.worker.tasks import run_job


def main(name: str) -> None:
    threading.Thread(target=_die_with_supervisor, args=[os.dup(0)], daemon=True).start()
    configure_logging()
    signals.setup_logging.connect(_keep_our_logging)
    settings = read_settings()
    set_threads(settings.threads)
    warm_kernels(settings)  # once, for all the processes of the pool

    celery = create_celery(settings)
    own_registry = cache(lambda: Registry(settings))  # first called after the fork

    @celery.task(name=RUN_JOB)
    def run(job_id: str) -> None:
        with log_context(job_id=job_id):
            run_job(own_registry(), job_id, name)

    celery.WorkController(
        hostname=name,
        pool_cls="prefork",
        concurrency=settings.concurrency,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
    ).start()


def _die_with_supervisor(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.killpg(os.getpid(), signal.SIGKILL)


def _keep_our_logging(**_: object) -> None:
    """Celery leaves logging alone if anything listens to this signal."""


if __name__ == "__main__":
    main(sys.argv[1])
