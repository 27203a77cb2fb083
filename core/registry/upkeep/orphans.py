"""Removes the blobs that a crash left behind: written, but never given a row."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import PurePosixPath
from uuid import uuid4

from sqlalchemy import select
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.registry.jobs.files import folder_of
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.storage.tables import (
    ACTIVE_STATES,
    DatasetRow,
    InstallationRow,
    JobRow,
    LanguageRow,
    SequenceRow,
    VersionRow,
    now,
)

OWNER = "owner"  # the blob that names the database which this storage belongs to
FOLDERS = ("datasets", "models", "language", "jobs")  # all that Trellis keeps in the storage
GRACE = timedelta(days=1)  # A younger blob may be about to get its row.


@dataclass(frozen=True)
class References:
    """The blobs that the rows refer to."""

    files: set[str]
    dataset_folders: set[str]
    job_folders: set[str]

    @classmethod
    def read(cls, session: Session) -> "References":
        packs = session.scalars(select(SequenceRow.pack).distinct())
        active_jobs = session.scalars(select(JobRow.id).where(JobRow.state.in_(ACTIVE_STATES)))
        files = session.scalars(select(VersionRow.blob).union_all(select(LanguageRow.blob)))
        return cls(
            {*packs, *files},
            set(session.scalars(select(DatasetRow.folder))),
            set(map(folder_of, active_jobs)),
        )

    def cover(self, blob: str) -> bool:
        path = PurePosixPath(blob)
        folder = "/".join(path.parts[:2])
        is_cache = folder in self.dataset_folders and path.suffix != ".pack"
        return is_cache or blob in self.files or folder in self.job_folders


def remove_orphans(registry: Registry, grace: timedelta = GRACE) -> list[str]:
    """Returns the blobs that it removed."""
    _check_ownership(registry)
    blobs, cutoff = registry.blobs, now() - grace
    stored = [blob for folder in FOLDERS for blob in blobs.under(folder)]
    with registry.database.frozen() as session:
        references = References.read(session)
    orphans = [
        blob
        for blob in stored
        if not references.cover(blob) and (blobs.written_at(blob) or cutoff) < cutoff
    ]
    for blob in orphans:
        blobs.delete(blob)
    return orphans


def claim_storage(registry: Registry) -> None:
    with registry.blobs.create(OWNER) as file:
        file.write(_signature(registry))


def _check_ownership(registry: Registry) -> None:
    """To a mistaken or an empty database, every blob would look like an orphan."""
    owner = registry.blobs.find(OWNER)
    if not owner:
        claim_storage(registry)
    elif owner != _signature(registry):
        raise Conflict(
            "the storage belongs to another database, so no blob is cleaned up; if this "
            f"database is the right one, delete the file '{OWNER}' from the storage"
        )


def _signature(registry: Registry) -> bytes:
    database = registry.database
    first = database.upsert(InstallationRow).values(key=1, id=uuid4().hex).on_conflict_do_nothing()
    with database.writing() as session:
        session.execute(first)
        return f"trellis owner 1 {session.scalar(select(InstallationRow.id))}\n".encode()
