"""The ways in which a running job or part stops running. The caller holds the row's lock."""

from sqlalchemy import ColumnElement

from trellis_hmm.core.registry.storage.tables import JobRow, PartRow, now

Claimable = JobRow | PartRow


def held(table: type[Claimable], row_id: str, attempt: int) -> ColumnElement[bool]:
    """The fence: true only while that attempt is the one that counts."""
    return (table.id == row_id) & (table.attempt == attempt) & is_with_a_worker(table)


def is_with_a_worker(table: type[Claimable]) -> ColumnElement[bool]:
    """A job that waits for its parts is running too, but no worker has it."""
    return (table.state == "running") & table.worker.is_not(None)


def succeed(row: Claimable) -> None:
    row.state = "succeeded"
    if isinstance(row, JobRow):
        row.progress, row.stage, row.finished_at = 1.0, None, now()


def fail(row: Claimable, error: str) -> None:
    row.state, row.error = "failed", storable(error)
    if isinstance(row, JobRow):
        row.stage, row.finished_at = None, now()


def requeue(row: Claimable) -> None:
    row.state, row.worker, row.announced_at = "queued", None, None
    if isinstance(row, JobRow):
        row.progress, row.stage, row.started_at = 0.0, None, None


def retry_or_fail(row: Claimable, cause: str, attempts: int) -> None:
    row.mishaps += 1
    if row.mishaps < attempts:
        requeue(row)
    else:
        fail(row, f"{cause} (gave up after attempt {row.attempt})")


def storable(text: str) -> str:
    """Databases refuse NUL and lone surrogates, and a message may quote anything."""
    return text.replace("\0", r"\x00").encode(errors="backslashreplace").decode()
