"""Brings a database's tables up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import Connection, func, select

from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.registry.storage.database import Database

_MIGRATION_LOCK = int.from_bytes(b"trellis")


def migrate(database: Database) -> None:
    """Apply the missing migrations in one transaction. Replicas may call this together."""
    with database.writing() as session:
        if not database.is_sqlite:
            session.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        try:
            command.upgrade(alembic_config(session.connection()), "head")
        except CommandError as error:
            raise Conflict(
                f"the database belongs to a newer Trellis; upgrade this one ({error})"
            ) from error


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    scripts = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config
