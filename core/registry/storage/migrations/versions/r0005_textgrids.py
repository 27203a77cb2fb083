"""Add the TextGrids of alignment jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

INTEGER = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "job_textgrids",
        sa.Column("job_id", sa.Text, nullable=False),
        sa.Column("number", INTEGER, nullable=False),
        sa.Column("path", sa.Text, nullable=False),
        sa.Column("seconds", sa.Double),
        sa.Column("tiers", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("job_id", "number", name="pk_job_textgrids"),
        sa.ForeignKeyConstraint(
            ["job_id"], ["jobs.id"], name="fk_job_textgrids_job_id", ondelete="CASCADE"
        ),
    )
