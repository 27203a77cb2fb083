"""Keeps one process running for each of a worker's slots.

Celery's own pool is not used: its processes share a lock, so the death of one can stop them all.
The slow imports are inside the functions, so that the watchdog hears a process from its start.
"""

import logging
import multiprocessing
import os
import signal
import time
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from trellis_hmm.worker.watchdog import send_keepalive, start_keepalives

log = logging.getLogger(__name__)

_SECONDS_BEFORE_RESTART = 0.5
_SECONDS_TO_HAND_BACK = 3


def run_pool(name: str) -> None:
    _begin()
    from trellis_hmm.core.base.logs import configure_logging
    from trellis_hmm.core.registry.settings import read_settings

    settings = read_settings()
    configure_logging(settings.log_format)
    if settings.start_method == "fork":
        from trellis_hmm.worker.slot import prepare_process

        prepare_process()  # once, for all slots
    context = multiprocessing.get_context(settings.start_method)
    slots: dict[int, BaseProcess] = {}
    while True:
        while len(slots) < settings.concurrency:
            slot = context.Process(target=_run_slot, args=[name])  # type: ignore[attr-defined]
            slot.start()
            send_keepalive(slot.pid)  # in case it freezes before its first
            slots[slot.sentinel] = slot
        ended = wait(list(slots))
        for sentinel in slots.keys() & ended:
            slot = slots.pop(sentinel)
            slot.join()
            if slot.exitcode:
                log.warning("a slot's process ended with status %s; replacing it", slot.exitcode)
        time.sleep(_SECONDS_BEFORE_RESTART)


def _run_slot(name: str) -> None:
    _begin()
    from trellis_hmm.worker.slot import Slot, prepare_process

    try:
        Slot(prepare_process(), name).run()
    except Exception:
        log.exception("a slot failed")
    finally:
        os._exit(1)  # A normal exit would wait for the engine's threads.


def _begin() -> None:
    start_keepalives()
    # systemd signals every process at once. Dying first would look like a crash to the sweeper.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, lambda *_: signal.alarm(_SECONDS_TO_HAND_BACK))
