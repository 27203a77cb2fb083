"""Add the digest of each recording's samples. Those already stored get theirs when first used."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("sequences", sa.Column("samples_digest", sa.Text))
    op.create_index(None, "sequences", ["dataset_key", "samples_digest"])
