"""Fills an empty installation from a backup: the blobs first, then all rows in one transaction."""

import json
import re
import shutil
import zlib
from itertools import islice
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from sqlalchemy import Table, exists, func, insert, select
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import Conflict, InvalidInput
from trellis_hmm.core.registry.backups import archive
from trellis_hmm.core.registry.backups.archive import Manifest
from trellis_hmm.core.registry.orphans import claim_storage
from trellis_hmm.core.registry.registry import Registry

_BLOB_PATH = re.compile(r"(datasets|models|jobs)(/[\w-][\w.-]*)+")


def restore_backup(registry: Registry, path: Path) -> Manifest:
    try:
        with ZipFile(path) as zipped:
            with registry.database.reading() as session:
                manifest = _read_manifest(zipped, path, archive.schema_revision(session))
                _require_empty(session, registry)
            # The storage may be the old installation's, whose blobs a bad copy must not replace.
            if damaged := zipped.testzip():
                raise BadZipFile(f"{damaged} fails its checksum")
            for blob in manifest.blobs:
                _restore_blob(registry, blob, zipped)
            claim_storage(registry)
            with registry.database.writing() as session:
                _require_empty(session, registry)
                for table in archive.tables():
                    _restore_table(session, table, zipped)
                    if not registry.database.is_sqlite:
                        _continue_numbering(session, table)
    except InvalidInput:
        raise
    except OSError as error:
        raise InvalidInput(f"cannot read {path}: {error.strerror or error}") from None
    except (BadZipFile, EOFError, KeyError, ValueError, zlib.error) as error:
        reason = str(error).partition("\n")[0]
        raise InvalidInput(f"{path} is damaged, or not a Trellis backup: {reason}") from None
    return manifest


def _read_manifest(zipped: ZipFile, path: Path, revision: str) -> Manifest:
    document = dict(json.loads(zipped.read(archive.MANIFEST)))
    if (document["format"], document["schema_revision"]) != (archive.FORMAT, revision):
        raise InvalidInput(
            f"{path} was written by Trellis {document['release']}, whose tables differ; "
            "restore it with that release, and then upgrade"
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
