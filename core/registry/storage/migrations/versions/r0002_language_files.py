"""Add the tables for lexicons and language models."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

INTEGER = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "language_files",
        sa.Column("key", INTEGER, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("blob", sa.Text, nullable=False),
        sa.Column("size", INTEGER, nullable=False),
        sa.Column("text_format", INTEGER, nullable=False),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("uploaded_at", sa.DateTime(timezone=True), nullable=False),
        sa.UniqueConstraint("kind", "name", "digest"),
        sqlite_autoincrement=True,
    )
    job = sa.ForeignKey("jobs.id", ondelete="CASCADE")
    file = sa.ForeignKey("language_files.key", ondelete="CASCADE")
    op.create_table(
        "job_language_files",
        sa.Column("job_id", sa.Text, job, primary_key=True),
        sa.Column("file_key", INTEGER, file, primary_key=True, index=True),
    )
