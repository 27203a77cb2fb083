"""Puts right whatever a crash or an outage left undone. Any number of sweepers may run."""

import time
from collections.abc import Callable

from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.scratch import abandoned_attempts

_SECONDS_UNTIL_OVERDUE = 5.0
_SECONDS_OF_AN_OUTAGE = 5.0
_SECONDS_TO_RECONNECT = 10.0


class Sweeper:
    def __init__(self, registry: Registry, broker: Broker) -> None:
        self._registry = registry
        self._broker = broker
        self._last_write = time.time()  # Unlike the monotonic clock, this runs during sleep.
        self._grace_ends = 0.0

    @property
    def chores(self) -> list[Callable[[], None]]:
        """Each is to be done every second or so."""
        return [self._take_back, self._announce, self._registry.job_files.clear_ended]

    def _take_back(self) -> None:
        queue, settings = self._registry.queue, self._registry.settings
        for job_or_part_id, attempt in abandoned_attempts(settings.scratch_dir):
            queue.recover_attempt(job_or_part_id, attempt)
        self._registry.workers.forget_gone()
        # Whatever kept us from that write may have silenced living workers too.
        if time.time() - self._last_write > min(settings.lease_seconds, _SECONDS_OF_AN_OUTAGE):
            self._grace_ends = time.monotonic() + _SECONDS_TO_RECONNECT
        self._last_write = time.time()
        if time.monotonic() >= self._grace_ends:
            queue.recover_silent(settings.lease_seconds)

    def _announce(self) -> None:
        queue, broker = self._registry.queue, self._broker
        # While messages wait, the workers are busy or away, and more messages would not help.
        if broker.count_waiting() == 0:
            queue.forget_announcements(older_than=_SECONDS_UNTIL_OVERDUE)
        for job_id in queue.take_unannounced():
            broker.announce(job_id)
        for round_ in queue.take_unannounced_rounds():
            broker.announce_round(round_)
        broker.drop_delivered()
