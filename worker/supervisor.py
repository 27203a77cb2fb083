"""Keeps a Celery worker and a sweeper running, for `serve` and `worker` alike.

The worker is a process of its own because it forks, and so must hold no database connection.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import uuid4

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.sweeper import keep_sweeping

log = logging.getLogger(__name__)

_SECONDS_BEFORE_RESTART = 1.0
_SECONDS_BETWEEN_CHECK_INS = 3.0


@contextmanager
def supervising(registry: Registry, broker: Broker, *, with_worker: bool = True) -> Iterator[None]:
    """On leaving, running jobs go back to the queue and no process remains."""
    stop = threading.Event()
    threads = [threading.Thread(target=keep_sweeping, args=[registry, broker, stop], daemon=True)]
    if with_worker:
        threads.append(threading.Thread(target=_keep_working, args=[registry, stop], daemon=True))
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=5)  # If the database hangs, the lifeline still ends the worker.


def _keep_working(registry: Registry, stop: threading.Event) -> None:
    while not stop.is_set():
        name = f"{uuid4().hex[:8]}@{socket.gethostname()}"
        with _worker_process(registry, name) as process:
            with suppress(Unavailable):
                registry.queue.forget_announcements()  # An earlier worker may have taken some.
            _watch(registry, name, process, stop)
            if stop.is_set():
                with suppress(Unavailable):
                    registry.queue.hand_back(name)
                return
        log.warning("the worker ended with status %s; starting another", process.returncode)
        stop.wait(_SECONDS_BEFORE_RESTART)


def _watch(
    registry: Registry, name: str, process: subprocess.Popen[bytes], stop: threading.Event
) -> None:
    """Vouch for the worker until it ends or has to."""
    due = 0.0
    while process.poll() is None and not stop.wait(0.2):
        if time.monotonic() >= due:
            with suppress(Unavailable):
                registry.workers.check_in(name, registry.settings.concurrency)
            due = time.monotonic() + _SECONDS_BETWEEN_CHECK_INS
    with suppress(Unavailable):
        registry.workers.leave(name)


@contextmanager
def _worker_process(registry: Registry, name: str) -> Iterator[subprocess.Popen[bytes]]:
    settings = registry.settings
    options = {
        "TRELLIS_DATA_DIR": str(settings.data_dir),
        "TRELLIS_CONCURRENCY": str(settings.concurrency),
    }
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "trellis_hmm.worker", name],
        env={**os.environ, **options},
        stdin=subprocess.PIPE,  # the lifeline: it closes however this process ends
        start_new_session=True,  # so that Ctrl-C reaches only us
    ) as process:
        try:
            yield process
        finally:
            # Jobs keep nothing that a kill could spoil, so there is no need to wait for them.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
