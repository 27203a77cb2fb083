"""Celery's result backend for chords, whose state is the registry's table of parts.

Celery's stock SQL backend stores pickles, and finds the end of a chord by polling with a task of
its own, which would add its interval to every iteration of a sharded training.
"""

import logging
from typing import Any

from celery import Celery, signature
from celery.backends.base import DisabledBackend

log = logging.getLogger(__name__)


class ChordBackend(DisabledBackend):
    app: Celery

    def ensure_chords_allowed(self) -> None:
        """They are."""

    def apply_chord(self, header_result_args: Any, body: Any, **options: Any) -> None:
        """The parts were committed before any message was sent, so nothing is left to store."""

    def on_chord_part_return(self, request: Any, state: str, result: Any, **options: Any) -> None:
        """A part's result says whether it left the round with nothing to do."""
        if result is True:
            try:
                signature(request.chord, app=self.app).apply_async(retry=False)
            except Exception as error:  # Each transport has its own; the sweeper sends it again.
                log.warning("a job waits, since the broker failed: %s", error)
