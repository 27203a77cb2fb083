"""Puts right whatever a crash or an outage left undone. Any number of sweepers may run."""

import logging
import threading
import time

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.storage.database import DatabaseUnavailable
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.scratch import abandoned_attempts

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_SWEEPS = 1.0
_SECONDS_UNTIL_OVERDUE = 5.0
_SECONDS_TO_RECONNECT = 10.0


def sweep(registry: Registry, broker: Broker, *, trusts_silence: bool = True) -> None:
    queue, settings = registry.queue, registry.settings
    for job_or_part_id, attempt in abandoned_attempts(settings.scratch_dir):
        queue.recover_attempt(job_or_part_id, attempt)
    if trusts_silence:
        queue.recover_silent(settings.lease_seconds)
    registry.job_files.clear_ended()
    # While messages wait, the workers are busy or away, and more messages would not help.
    if broker.count_waiting() == 0:
        queue.forget_announcements(older_than=_SECONDS_UNTIL_OVERDUE)
    for job_id in queue.take_unannounced():
        broker.announce(job_id)
    for round_ in queue.take_unannounced_rounds():
        broker.announce_round(round_)
    broker.drop_delivered()


def keep_sweeping(registry: Registry, broker: Broker, stop: threading.Event) -> None:
    outage, grace_ends = None, 0.0
    while not stop.is_set():
        try:
            sweep(registry, broker, trusts_silence=time.monotonic() >= grace_ends)
            outage = None
        except Unavailable as error:
            if outage != str(error):
                log.warning("jobs are held up: %s", error)
            outage = str(error)
            if isinstance(error, DatabaseUnavailable):  # It silenced the living workers too.
                grace_ends = time.monotonic() + _SECONDS_TO_RECONNECT
        except Exception:
            log.exception("a sweep failed")
        stop.wait(_SECONDS_BETWEEN_SWEEPS)
