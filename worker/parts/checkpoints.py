"""One job's results and checkpoints in the blob store.

Whoever writes at a place writes the same thing, so even a superseded worker does no harm here.
What cannot be read is simply computed again.
"""

import hashlib
import logging
import threading
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.jobs.files import folder_of
from trellis_hmm.core.registry.jobs.rounds import Place
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.worker.parts import codec

log = logging.getLogger(__name__)

_WORK_PER_WRITE = 20  # However slow the storage, saving takes about a twentieth of the time.


class Outcome(NamedTuple):
    """How a piece ended. A refusal is as repeatable as a result, and the engine may expect it."""

    result: Any
    refusal: str | None = None

    def unwrap(self) -> Any:
        if self.refusal is not None:
            raise InvalidInput(self.refusal)
        return self.result


class Checkpoint(NamedTuple):
    serial: int
    state: Any


class Pace:
    """Says when it is time to save again."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due = time.monotonic() + seconds

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def saved(self, since: float) -> None:
        now = time.monotonic()
        rest = max(self._seconds, _WORK_PER_WRITE * (now - since)) if self._seconds else 0
        self._due = now + rest


class CheckpointStore:
    """Results wait in memory until a save is due, so a short job never touches storage."""

    def __init__(
        self,
        blobs: Blobs,
        job_id: str,
        seconds: float,
        *,
        is_empty: bool = False,
        is_retry: bool = False,
    ) -> None:
        self.seconds = seconds
        self._blobs = blobs
        self._job_id = job_id
        self._is_empty = is_empty
        self._is_retry = is_retry
        self._pace = Pace(seconds)
        self._unsaved: dict[Place, Outcome] = {}
        self._lock = threading.Lock()

    def find(self, place: Place) -> Outcome | None:
        stored = self._read(place, "result")
        return stored and Outcome(*stored)

    def put(self, place: Place, outcome: Outcome, *, supersedes: Iterable[Place]) -> None:
        with self._lock:
            for inner in supersedes:
                self._unsaved.pop(inner, None)
            self._unsaved[place] = outcome

    def discard(self, place: Place) -> None:
        self._blobs.delete(self._blob(place, "result"))

    def save(self) -> None:
        with self._lock:
            began = time.monotonic()
            try:
                for place, outcome in list(self._unsaved.items()):
                    self._write(place, "result", tuple(outcome))
                    del self._unsaved[place]
            finally:
                self._pace.saved(began)

    def save_if_due(self) -> None:
        if self._unsaved and self._pace.is_due:
            try:
                self.save()
            except Unavailable as error:
                self.report(error)

    def report(self, error: Unavailable) -> None:
        log.warning("job %s goes on without a checkpoint: %s", self._job_id, error)

    def find_checkpoint(self, place: Place) -> Checkpoint | None:
        found = filter(None, (self._read(place, f"checkpoint{slot}") for slot in (0, 1)))
        latest = max(
            (Checkpoint(*stored) for stored in found), key=lambda c: c.serial, default=None
        )
        if latest and self._is_retry:
            log.info("job %s goes on from checkpoint %s", self._job_id, latest.serial)
        return latest

    def save_checkpoint(self, place: Place, checkpoint: Checkpoint) -> None:
        """Two slots take turns, so a kill in mid-write still leaves the checkpoint before."""
        self._write(place, f"checkpoint{checkpoint.serial % 2}", tuple(checkpoint))

    def _read(self, place: Place, kind: str) -> Any:
        blob = self._blob(place, kind)
        content = None if self._is_empty else self._blobs.find(blob)
        try:
            return None if content is None else codec.decode(content)
        except codec.Unreadable as error:
            log.warning("%s is ignored: %s", blob, error)
            return None

    def _write(self, place: Place, kind: str, value: object) -> None:
        content = codec.encode(value)
        with self._blobs.create(self._blob(place, kind), durable=False) as file:
            file.write(content)

    def _blob(self, place: Place, kind: str) -> str:
        name = hashlib.sha256(repr(place).encode()).hexdigest()[:32]
        return f"{folder_of(self._job_id)}/{name}.{kind}"
