"""Brings a database's tables up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import Connection, func, inspect, select, text
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import Row

SCRIPTS = Path(__file__).with_name("migrations")
_MIGRATION_LOCK = int.from_bytes(b"trellis")


def migrate(database: Database) -> None:
    """Apply the missing migrations in one transaction. Replicas may call this together."""
    with database.reading() as session:
        has_tables = inspect(session.connection()).has_table("trellis_schema")
        if has_tables and revision_of(session) == known_revisions()[0]:
            return  # without a lock, which a frozen process might hold
    with database.writing(longest_pause=None) as session:
        lock_schema(database, session)
        upgrade(session)


def lock_schema(database: Database, session: Session) -> None:
    if not database.is_sqlite:  # There, every writer has the database to itself.
        session.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))


def upgrade(session: Session, revision: str = "head") -> None:
    try:
        command.upgrade(alembic_config(session.connection()), revision)
    except CommandError as error:
        raise Conflict(
            f"the database belongs to a newer Trellis; upgrade this one ({error})"
        ) from error


def rebuild_as_of(session: Session, revision: str) -> set[str]:
    """Replace the tables with the empty ones of that revision, and return their names."""
    Row.metadata.drop_all(session.connection())
    session.execute(text("DROP TABLE trellis_schema"))
    others = {"trellis_schema", *inspect(session.connection()).get_table_names()}
    upgrade(session, revision)
    return set(inspect(session.connection()).get_table_names()) - others


def revision_of(session: Session) -> str:
    return str(session.scalar(text("SELECT version_num FROM trellis_schema")))


def known_revisions() -> list[str]:
    """The newest first."""
    return [script.revision for script in ScriptDirectory(SCRIPTS).walk_revisions()]


def alembic_config(connection: Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    return config
