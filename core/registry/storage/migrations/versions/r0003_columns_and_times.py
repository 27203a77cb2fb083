"""Add the names of a data set's columns, and where each sequence's times lie."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

INTEGER = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.add_column("datasets", sa.Column("columns", sa.JSON))
    op.add_column("sequences", sa.Column("times_size", INTEGER))
    op.add_column("sequences", sa.Column("times_digest", sa.Text))
