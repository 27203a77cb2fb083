"""Create the tables for data sets, models, jobs and access."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

INTEGER = sa.BigInteger().with_variant(sa.Integer, "sqlite")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_datasets()
    _create_models()
    _create_jobs()
    _create_parts()
    _create_access()


def _create_datasets() -> None:
    op.create_table(
        "datasets",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("description", sa.Text, nullable=False),
        sa.Column("folder", sa.Text, nullable=False),
        sa.Column("kind", sa.Text),
        sa.Column("dimension", INTEGER),
        sa.Column("n_received", INTEGER, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "sequences",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("dataset_key", INTEGER, _owner("datasets"), nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("speaker", sa.Text),
        sa.Column("split", sa.Text),
        sa.Column("transcript", sa.Text),
        sa.Column("weight", sa.Double, nullable=False),
        sa.Column("length", INTEGER),
        sa.Column("seconds", sa.Double),
        sa.Column("sample_rate", INTEGER),
        sa.Column("pack", sa.Text, nullable=False),
        sa.Column("offset", INTEGER, nullable=False),
        sa.Column("size", INTEGER, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.UniqueConstraint("dataset_key", "id"),
        sa.Index(None, "dataset_key", "key"),
        sa.Index(None, "dataset_key", "digest"),
        sa.Index(None, "dataset_key", "label"),
        sqlite_autoincrement=True,
    )


def _create_models() -> None:
    op.create_table(
        "models",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("name", sa.Text, nullable=False, unique=True),
        sa.Column("last_number", INTEGER, nullable=False),
    )
    op.create_table(
        "versions",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("name", sa.Text, sa.ForeignKey("models.name"), nullable=False),
        sa.Column("number", INTEGER, nullable=False),
        sa.Column("parent", sa.Text, index=True),
        sa.Column("job_id", sa.Text),
        sa.Column("blob", sa.Text, nullable=False),
        sa.Column("size", INTEGER, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("card", sa.JSON, nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.UniqueConstraint("name", "number"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "aliases",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("alias", sa.Text, primary_key=True),
        sa.Column("version_key", INTEGER, _owner("versions"), nullable=False, index=True),
    )
    op.create_table(
        "tags",
        sa.Column("version_key", INTEGER, _owner("versions"), primary_key=True),
        sa.Column("tag", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )


def _create_jobs() -> None:
    op.create_table(
        "jobs",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("id", sa.Text, nullable=False, unique=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("request_format", INTEGER, nullable=False),
        sa.Column("dataset_key", INTEGER, _input("datasets"), index=True),
        sa.Column("last_sequence_key", INTEGER),
        sa.Column("recording_digest", sa.Text),
        sa.Column("is_cleared", sa.Boolean, nullable=False, index=True),
        sa.Column("version_key", INTEGER, _input("versions"), index=True),
        sa.Column("state", sa.Text, nullable=False, index=True),
        sa.Column("attempt", INTEGER, nullable=False),
        sa.Column("mishaps", INTEGER, nullable=False),
        sa.Column("worker", sa.Text),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("stage", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("result", sa.JSON),
        sa.Column("curves", sa.JSON),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("announced_at", MOMENT),
        sa.Column("started_at", MOMENT),
        sa.Column("heartbeat_at", MOMENT),
        sa.Column("finished_at", MOMENT),
        sqlite_autoincrement=True,
    )


def _create_access() -> None:
    op.create_table(
        "installation",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("id", sa.Text, nullable=False),
    )
    op.create_table(
        "api_keys",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("scope", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("revoked_at", MOMENT),
    )
    op.create_table(
        "receipts",
        sa.Column("caller", sa.Text, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("fingerprint", sa.Text, nullable=False),
        sa.Column("answer", sa.JSON),
        sa.Column("created_at", MOMENT, nullable=False, index=True),
    )


def _create_parts() -> None:
    job = sa.ForeignKey("jobs.id", ondelete="CASCADE")
    op.create_table(
        "job_parts",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("job_id", sa.Text, job, nullable=False, index=True),
        sa.Column("assignment", sa.JSON, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("attempt", INTEGER, nullable=False),
        sa.Column("mishaps", INTEGER, nullable=False),
        sa.Column("worker", sa.Text),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("error", sa.Text),
        sa.Column("announced_at", MOMENT),
        sa.Column("heartbeat_at", MOMENT),
    )
    op.create_table(
        "workers",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("slots", INTEGER, nullable=False),
        sa.Column("seen_at", MOMENT, nullable=False),
    )


def _owner(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"{table}.key", ondelete="CASCADE")


def _input(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"{table}.key", ondelete="SET NULL")
