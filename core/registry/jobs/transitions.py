"""The ways in which a running job stops running. The caller holds the row's lock."""

from sqlalchemy import ColumnElement

from trellis_hmm.core.registry.storage.tables import JobRow, now


def held(job_id: str, attempt: int) -> ColumnElement[bool]:
    """The fence: true only while that attempt is the one that counts."""
    return (JobRow.id == job_id) & (JobRow.attempt == attempt) & (JobRow.state == "running")


def succeed(row: JobRow) -> None:
    row.state, row.progress, row.stage, row.finished_at = "succeeded", 1.0, None, now()


def fail(row: JobRow, error: str) -> None:
    row.state, row.error, row.stage, row.finished_at = "failed", storable(error), None, now()


def requeue(row: JobRow) -> None:
    row.state, row.progress, row.stage = "queued", 0.0, None
    row.worker = row.announced_at = row.started_at = None


def retry_or_fail(row: JobRow, cause: str, attempts: int) -> None:
    row.mishaps += 1
    if row.mishaps < attempts:
        requeue(row)
    else:
        fail(row, f"{cause} (gave up after attempt {row.attempt})")


def storable(text: str) -> str:
    """Databases refuse NUL and lone surrogates, and a message may quote anything."""
    return text.replace("\0", r"\x00").encode(errors="backslashreplace").decode()
