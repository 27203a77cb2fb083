"""Fills an empty installation from a backup: the blobs first, then all rows in one transaction."""

import json
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO
from zipfile import BadZipFile, ZipFile

from sqlalchemy import JSON, MetaData, Table, exists, func, insert, select
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import Conflict, InvalidInput, Unavailable
from trellis_hmm.core.registry.backups import archive
from trellis_hmm.core.registry.backups.archive import Manifest
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.storage import schema
from trellis_hmm.core.registry.upkeep.orphans import FOLDERS, OWNER, claim_storage

_BLOB_PATH = re.compile(rf"({'|'.join(FOLDERS)})(/[\w-][\w.-]*)+")


def restore_backup(registry: Registry, source: Path | IO[bytes]) -> Manifest:
    path = str(source) if isinstance(source, Path) else "the input"
    try:
        with _seekable(source, registry) as file, ZipFile(file) as zipped:
            manifest = _read_manifest(zipped, path)
            with registry.database.reading() as session:
                _require_empty(session, registry)
            # The storage may be the old installation's, whose blobs a bad copy must not replace.
            if damaged := zipped.testzip():
                raise BadZipFile(f"{damaged} fails its checksum")
            for blob in manifest.blobs:
                _restore_blob(registry, blob, zipped)
            _restore_rows(registry, manifest, zipped)
    except InvalidInput:
        raise
    except OSError as error:
        raise InvalidInput(f"cannot read {path}: {error.strerror or error}") from None
    except (BadZipFile, EOFError, KeyError, ValueError, zlib.error) as error:
        reason = str(error).partition("\n")[0]
        raise InvalidInput(f"{path} is damaged, or not a Trellis backup: {reason}") from None
    try:
        claim_storage(registry)
    except Unavailable as error:
        manifest.warnings.append(
            f"all is restored, but {error}; delete any file '{OWNER}' from the storage, or "
            "orphaned blobs will not be cleaned up"
        )
    return manifest


@contextmanager
def _seekable(source: Path | IO[bytes], registry: Registry) -> Iterator[Path | IO[bytes]]:
    if isinstance(source, Path):
        yield source
        return
    with TemporaryFile(dir=registry.settings.scratch_dir) as copy:  # It has no name to outlive us.
        shutil.copyfileobj(source, copy, archive.CHUNK_BYTES)
        yield copy


def _read_manifest(zipped: ZipFile, path: str) -> Manifest:
    document = dict(json.loads(zipped.read(archive.MANIFEST)))
    is_known = document["schema_revision"] in schema.known_revisions()
    if not is_known or document["format"] != archive.FORMAT:
        raise InvalidInput(
            f"{path} was written by Trellis {document['release']}, which is later than this one; "
            "upgrade, and then restore it"
        )
    manifest = Manifest.model_validate(document)
    if not all(map(_BLOB_PATH.fullmatch, manifest.blobs)):
        raise ValueError("it names a blob outside the storage")
    return manifest


def _require_empty(session: Session, registry: Registry) -> None:
    for table in archive.tables():
        if session.scalar(select(exists().select_from(table))):
            raise Conflict(
                f"{registry.database.address} already holds {table.name}; restore into a new "
                "database or data directory, before its server first starts"
            )


def _restore_blob(registry: Registry, blob: str, zipped: ZipFile) -> None:
    with zipped.open(archive.blob_member(blob)) as member, registry.blobs.create(blob) as file:
        shutil.copyfileobj(member, file, archive.CHUNK_BYTES)


def _restore_rows(registry: Registry, manifest: Manifest, zipped: ZipFile) -> None:
    """Into the tables as they were at the backup; the later migrations then run on the rows."""
    database = registry.database
    with database.writing(longest_pause=None) as session:
        schema.lock_schema(database, session)
        _require_empty(session, registry)
        names = schema.rebuild_as_of(session, manifest.schema_revision)
        for table in _reflect(session, names - archive.LEFT_BEHIND):
            _restore_table(session, table, zipped)
            if not database.is_sqlite:
                _continue_numbering(session, table)
        schema.upgrade(session)


def _reflect(session: Session, names: set[str]) -> list[Table]:
    found = MetaData()
    found.reflect(session.connection(), only=sorted(names))
    for column in (column for table in found.tables.values() for column in table.columns):
        if isinstance(column.type, JSON):
            column.type.none_as_null = True  # which a database does not record
    return found.sorted_tables


def _restore_table(session: Session, table: Table, zipped: ZipFile) -> None:
    with zipped.open(archive.table_member(table)) as member:
        rows = (archive.revive(table, json.loads(line)) for line in member)
        while batch := list(islice(rows, archive.ROWS_AT_ONCE)):
            session.execute(insert(table), batch)


def _continue_numbering(session: Session, table: Table) -> None:
    """PostgreSQL's counters do not notice rows that bring their own keys."""
    if (key := table.autoincrement_column) is not None:
        counter = func.pg_get_serial_sequence(table.name, key.name)
        session.execute(select(func.setval(counter, func.max(key))))
