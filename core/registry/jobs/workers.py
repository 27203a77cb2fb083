"""Which workers can take a job. One is only spread if somebody could take its parts."""

import socket
from datetime import timedelta
from uuid import uuid4

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import WorkerRow, now

NO_WORKER = (
    "no worker can take a job: none is running, or it is still starting, frozen, or cut off from "
    "the broker or the database; see its log"
)

_GONE_AFTER = timedelta(seconds=15)


def new_worker_name() -> str:
    return f"{uuid4().hex[:8]}@{socket.gethostname()}"


def present_workers(session: Session) -> dict[str, int]:
    """The slots of each, by its name."""
    query = select(WorkerRow).where(WorkerRow.seen_at >= now() - _GONE_AFTER)
    return {row.name: row.slots for row in session.scalars(query)}


class WorkerRegistry:
    def __init__(self, database: Database) -> None:
        self._database = database

    def check_in(self, name: str, slots: int) -> None:
        """A worker does so every few seconds. `slots` is how many tasks it runs at once."""
        entry = self._database.upsert(WorkerRow).values(name=name, slots=slots, seen_at=now())
        with self._database.writing_briefly() as session:
            session.execute(
                entry.on_conflict_do_update(index_elements=["name"], set_={"seen_at": now()})
            )

    def forget_gone(self) -> None:
        with self._database.writing_briefly() as session:
            session.execute(delete(WorkerRow).where(WorkerRow.seen_at < now() - _GONE_AFTER))

    def leave(self, name: str) -> None:
        with self._database.writing_briefly() as session:
            session.execute(delete(WorkerRow).filter_by(name=name))

    def count(self, *, on_this_machine: bool = False) -> int:
        ending = f"@{socket.gethostname()}" if on_this_machine else ""
        with self._database.reading() as session:
            return sum(name.endswith(ending) for name in present_workers(session))

    def width(self) -> int:
        """How many parts can run at once. A lone worker counts as 1: its threads serve better."""
        with self._database.reading() as session:
            slots = present_workers(session).values()
        return sum(slots) if len(slots) > 1 else 1
