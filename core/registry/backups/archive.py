"""A backup is a zip of `manifest.json`, `tables/<name>.jsonl` and `blobs/<path>`."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel
from sqlalchemy import DateTime, Table

from trellis_hmm.core.registry.storage.tables import InstallationRow, Row, WorkerRow

FORMAT = 1
MANIFEST = "manifest.json"
CHUNK_BYTES = 2**23
ROWS_AT_ONCE = 500

# A restored installation has an identity and workers of its own.
LEFT_BEHIND = {InstallationRow.__tablename__, WorkerRow.__tablename__}


class Manifest(BaseModel):
    format: int
    release: str
    schema_revision: str
    created_at: datetime
    rows: dict[str, int]  # by table
    blobs: list[str]
    warnings: list[str]


def tables() -> list[Table]:
    """Each after those that it refers to."""
    return [table for table in Row.metadata.sorted_tables if table.name not in LEFT_BEHIND]


def table_member(table: Table) -> str:
    return f"tables/{table.name}.jsonl"


def blob_member(blob: str) -> str:
    return f"blobs/{blob}"


def revive(table: Table, row: dict[str, Any]) -> dict[str, Any]:
    """A row as JSON had it, with its times as times again."""
    return {
        name: datetime.fromisoformat(value)
        if value and isinstance(table.columns[name].type, DateTime)
        else value
        for name, value in row.items()
    }
