"""Which workers are there. A job is only spread if somebody could take its parts."""

from datetime import timedelta

from sqlalchemy import delete, select

from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import WorkerRow, now

_GONE_AFTER = timedelta(seconds=15)


class WorkerRegistry:
    def __init__(self, database: Database) -> None:
        self._database = database

    def check_in(self, name: str, slots: int) -> None:
        """A worker does so every few seconds. `slots` is how many tasks it runs at once."""
        entry = self._database.upsert(WorkerRow).values(name=name, slots=slots, seen_at=now())
        with self._database.writing() as session:
            session.execute(
                entry.on_conflict_do_update(index_elements=["name"], set_={"seen_at": now()})
            )
            session.execute(delete(WorkerRow).where(WorkerRow.seen_at < now() - _GONE_AFTER))

    def leave(self, name: str) -> None:
        with self._database.writing() as session:
            session.execute(delete(WorkerRow).filter_by(name=name))

    def width(self) -> int:
        """How many parts can run at once. A lone worker counts as 1: its threads serve better."""
        present = select(WorkerRow.slots).where(WorkerRow.seen_at >= now() - _GONE_AFTER)
        with self._database.reading() as session:
            slots = session.scalars(present).all()
        return sum(slots) if len(slots) > 1 else 1
