"""A running job's working folder. Its lock dies with the process, and so reveals a crash."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from trellis_hmm.core.errors import Unavailable


@contextmanager
def job_folder(scratch_dir: Path, job_id: str, attempt: int) -> Iterator[Path]:
    folder = scratch_dir / f"job_{job_id}_{attempt}"
    try:
        with _lock(folder):
            try:
                folder.mkdir()
                yield folder
            finally:
                _remove(folder)
    except OSError as error:
        raise Unavailable(f"the worker's disk failed: {error.strerror or error}") from error


def abandoned_attempts(scratch_dir: Path) -> Iterator[tuple[str, int]]:
    """The job and attempt of each folder whose process died. It goes once the caller moves on."""
    for folder in scratch_dir.glob("job_*_*[0-9]"):
        try:
            with _lock(folder).acquire(blocking=False):
                if folder.exists():
                    _, job_id, attempt = folder.name.split("_")
                    yield job_id, int(attempt)
                _remove(folder)
        except Timeout:
            continue


def _lock(folder: Path) -> FileLock:
    return FileLock(folder.with_suffix(".lock"))


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.with_suffix(".lock").unlink(missing_ok=True)
