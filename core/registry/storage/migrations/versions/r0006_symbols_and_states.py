"""Add the names of symbols and of known states, for data sets and for each sequence."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for table in ("datasets", "sequences"):
        op.add_column(table, sa.Column("alphabet", sa.JSON))
        op.add_column(table, sa.Column("state_names", sa.JSON))
