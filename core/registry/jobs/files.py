"""What a job keeps in the blob store while it is active, all of it under `jobs/<id>/`."""

import hashlib
from pathlib import Path
from typing import IO

from sqlalchemy import delete, select, update

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import ACTIVE_STATES, JobRow, PartRow

_CHUNK_BYTES = 2**23
_JOBS_AT_ONCE = 100


def folder_of(job_id: str) -> str:
    return f"jobs/{job_id}"


class JobFiles:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database = database
        self.blobs = blobs

    def store_recording(self, job_id: str, recording: IO[bytes]) -> str:
        """Returns its digest."""
        digest = hashlib.sha256()
        recording.seek(0)
        with self.blobs.create(_recording_of(job_id)) as blob:
            while chunk := recording.read(_CHUNK_BYTES):
                digest.update(chunk)
                blob.write(chunk)
        return digest.hexdigest()

    def fetch_recording(self, job_id: str, expected_digest: str | None, target: Path) -> None:
        blob, digest = _recording_of(job_id), hashlib.sha256()
        with target.open("wb") as file:
            while chunk := self.blobs.find(blob, file.tell(), file.tell() + _CHUNK_BYTES):
                digest.update(chunk)
                file.write(chunk)
                if len(chunk) < _CHUNK_BYTES:
                    break
        if digest.hexdigest() != expected_digest:
            raise Unavailable(f"the recording is damaged in storage: {blob}; send it again")

    def clear(self, job_id: str) -> None:
        self.blobs.delete(folder_of(job_id))

    def clear_ended(self) -> None:
        """For jobs that ended with no worker there to clear up."""
        untidy = select(JobRow.id).where(~JobRow.is_cleared, JobRow.state.not_in(ACTIVE_STATES))
        with self._database.reading() as session:
            job_ids = session.scalars(untidy.limit(_JOBS_AT_ONCE)).all()
        if not job_ids:
            return
        for job_id in job_ids:
            self.clear(job_id)
        with self._database.writing_briefly() as session:
            session.execute(update(JobRow).where(JobRow.id.in_(job_ids)).values(is_cleared=True))
            session.execute(delete(PartRow).where(PartRow.job_id.in_(job_ids)))


def _recording_of(job_id: str) -> str:
    return f"{folder_of(job_id)}/recording"
