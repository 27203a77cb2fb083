"""Keeps a worker and a sweeper running, for `serve` and `worker` alike.

The worker is a process of its own because it may fork, and so must hold no database connection.
"""

import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.jobs.workers import new_worker_name
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.sweeper import Sweeper
from trellis_hmm.worker.watchdog import SECONDS_BETWEEN_KEEPALIVES, Watchdog

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_TURNS = 1.0
_LEAST_SECONDS_OF_SILENCE = 10.0


@contextmanager
def supervising(
    registry: Registry, broker: Broker, stop: threading.Event, *, with_worker: bool = True
) -> Iterator[None]:
    """Once `stop` is set, or on leaving, running jobs go back to the queue and no process remains.

    Each chore has a thread, so that a server that hangs holds up only those that need it.
    """
    chores = Sweeper(registry, broker).chores
    if with_worker:
        chores.append(partial(_run_worker, registry, stop))
    threads = [threading.Thread(target=_repeat, args=[c, stop], daemon=True) for c in chores]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        if with_worker:  # If the database hangs, the worker still ends when its pipe closes.
            threads[-1].join(timeout=5)


def _repeat(chore: Callable[[], None], stop: threading.Event) -> None:
    """Nothing ends it but `stop`. A failure that lasts is logged once."""
    last_failure = None
    while not stop.is_set():
        try:
            chore()
            last_failure = None
        except Exception as error:
            if repr(error) != last_failure:
                is_a_surprise = not isinstance(error, Unavailable)
                log.warning("jobs are held up: %s", error, exc_info=is_a_surprise)
            last_failure = repr(error)
        stop.wait(_SECONDS_BETWEEN_TURNS)


def _run_worker(registry: Registry, stop: threading.Event) -> None:
    """Until it ends, or has to."""
    name = new_worker_name()
    with suppress(Unavailable):
        registry.queue.forget_announcements()  # An earlier worker may have taken some.
    with _worker_process(registry, name) as process:
        assert process.stdout is not None
        seconds = max(registry.settings.lease_seconds, _LEAST_SECONDS_OF_SILENCE)
        watchdog = Watchdog(process.stdout.fileno(), process.pid, seconds)
        while process.poll() is None and not stop.wait(SECONDS_BETWEEN_KEEPALIVES):
            for pid in watchdog.kill_silent():
                log.warning("the worker's process %s was frozen for %g s; killed it", pid, seconds)
        if stop.is_set():  # before the kill, which another sweeper could take for a crash
            registry.queue.hand_back(name)
    if stop.is_set():
        registry.queue.hand_back(name)  # whatever an idle slot took meanwhile
    else:
        log.warning("the worker ended with status %s; starting another", process.returncode)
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
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,  # for the watchdog; it closes however this process ends
        start_new_session=True,  # so that Ctrl-C reaches only us
    ) as process:
        try:
            yield process
        finally:
            # Jobs keep nothing that a kill could spoil, so there is no need to wait for them.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
