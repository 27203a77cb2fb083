"""Backs an installation up as it is at one moment, while it goes on serving."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from tempfile import NamedTemporaryFile
from types import SimpleNamespace
from typing import IO, cast
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from sqlalchemy import Table, select
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import Conflict, Unavailable
from trellis_hmm.core.registry.backups import archive
from trellis_hmm.core.registry.backups.archive import Manifest
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.schema import revision_of
from trellis_hmm.core.registry.storage.tables import now
from trellis_hmm.core.registry.upkeep.orphans import References


def write_backup(registry: Registry, target: Path | IO[bytes]) -> Manifest:
    """Cached features are left out. The manifest comes last, so a stream cut short is refused."""
    blobs = registry.blobs
    opened = _whole_or_absent(target) if isinstance(target, Path) else _forward_only(target)
    with opened as file, ZipFile(file, "w") as zipped:
        with registry.database.frozen() as session:
            rows = {table.name: _copy_table(session, table, zipped) for table in archive.tables()}
            revision = revision_of(session)
            references = References.read(session)
        of_jobs = [blob for folder in references.job_folders for blob in blobs.under(folder)]
        copied = [b for b in of_jobs + sorted(references.files) if _copy_blob(blobs, b, zipped)]
        manifest = Manifest(
            format=archive.FORMAT,
            release=version("trellis-hmm"),
            schema_revision=revision,
            created_at=now(),
            rows=rows,
            blobs=copied,
            warnings=_explain_missing(registry, references.files.difference(copied)),
        )
        zipped.writestr(archive.MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[IO[bytes]]:
    """Only its owner can read the file."""
    if path.exists():
        raise Conflict(f"{path} exists, and a backup overwrites nothing")
    try:
        with NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as file:
            try:
                yield file
                file.flush()
                os.fsync(file.fileno())
                Path(file.name).rename(path)
            finally:
                Path(file.name).unlink(missing_ok=True)
    except OSError as error:
        raise Unavailable(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def _forward_only(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Given the chance, ZipFile seeks, which fails silently in a file that is appended to."""
    try:
        yield cast(IO[bytes], SimpleNamespace(write=stream.write, flush=stream.flush))
    except OSError as error:
        raise Unavailable(f"cannot write the backup: {error.strerror or error}") from error


def _copy_table(session: Session, table: Table, zipped: ZipFile) -> int:
    entry = ZipInfo(archive.table_member(table))
    entry.compress_type = ZIP_DEFLATED
    query = select(table).order_by(*table.primary_key)
    count = 0
    with zipped.open(entry, "w", force_zip64=True) as member:
        for row in session.execute(query.execution_options(yield_per=archive.ROWS_AT_ONCE)):
            member.write(json.dumps(row._asdict(), default=datetime.isoformat).encode() + b"\n")
            count += 1
    return count


def _copy_blob(blobs: Blobs, blob: str, zipped: ZipFile) -> bool:
    """False if there is no such blob."""
    chunk, size = blobs.find(blob, 0, archive.CHUNK_BYTES), 0
    if chunk is None:
        return False
    with zipped.open(archive.blob_member(blob), "w", force_zip64=True) as member:
        while chunk:
            size += member.write(chunk)
            is_last = len(chunk) < archive.CHUNK_BYTES
            chunk = b"" if is_last else blobs.find(blob, size, size + archive.CHUNK_BYTES)
    return chunk is not None


def _explain_missing(registry: Registry, missing: set[str]) -> list[str]:
    """A blob that was lost earlier must not keep everything else from being backed up."""
    with registry.database.frozen() as session:
        if missing - References.read(session).files:
            raise Conflict("something was deleted during the backup; run it again")
    return [f"{blob} is missing from storage, and so from the backup" for blob in sorted(missing)]
