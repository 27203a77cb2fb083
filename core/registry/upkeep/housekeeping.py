"""The hourly chores of a server. Any number of servers may do them at once."""

import logging
import threading

from trellis_hmm.core.errors import TrellisError
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.upkeep.orphans import remove_orphans

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_ROUNDS = 3600


def keep_house(registry: Registry, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            registry.idempotency_keys.expire()
            for blob in remove_orphans(registry):
                log.info("removed the orphaned blob %s", blob)
        except TrellisError as error:
            log.warning("%s", error)
        except Exception:
            log.exception("the clean-up failed")
        stop.wait(_SECONDS_BETWEEN_ROUNDS)
