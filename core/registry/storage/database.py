"""Transactions that behave alike on SQLite and PostgreSQL."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import pydantic_core
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.storage.tables import Row


class DatabaseUnavailable(Unavailable):
    """If this interrupts a commit, nobody knows whether the commit happened."""


class Database:
    def __init__(self, url: str) -> None:
        self._reader = _create_engine(url)
        self._writer = self._reader.execution_options(writes=True)

    @property
    def is_sqlite(self) -> bool:
        return self._reader.dialect.name == "sqlite"

    @property
    def address(self) -> str:
        """For messages: it has no password."""
        url = self._reader.url
        return str(url.database) if self.is_sqlite else f"the database {url.database}"

    def reading(self) -> AbstractContextManager[Session]:
        return _transaction(self._reader)

    def writing(self) -> AbstractContextManager[Session]:
        """Commits on leaving. On SQLite it holds the only write lock, so keep it short."""
        return _transaction(self._writer)

    def upsert(self, table: type[Row]) -> sqlite.Insert | postgresql.Insert:
        """An INSERT that takes an ON CONFLICT clause."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def close(self) -> None:
        self._reader.dispose()


def sqlite_url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()


@contextmanager
def _transaction(engine: Engine) -> Iterator[Session]:
    try:
        with Session(engine, expire_on_commit=False) as session, session.begin():
            yield session
    except exc.TimeoutError as error:
        raise DatabaseUnavailable("the database is too busy to answer") from error
    except exc.DBAPIError as error:
        is_damaged_file = type(error) is exc.DatabaseError
        if is_damaged_file or isinstance(error, exc.OperationalError | exc.InterfaceError):
            reason = str(error.orig).partition("\n")[0]
            raise DatabaseUnavailable(f"the database failed: {reason}") from error
        raise


def _create_engine(text: str) -> Engine:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    options = {"json_serializer": _to_json, "pool_size": 10, "max_overflow": 30}
    if url.get_backend_name() in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg", query={"connect_timeout": "5", **url.query})
        return create_engine(url, pool_pre_ping=True, **options)
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InvalidInput(
            "TRELLIS_DATABASE_URL must be postgresql://USER@HOST/DATABASE or sqlite:///FILE"
        )
    engine = create_engine(url, **options)
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _to_json(document: object) -> str:
    return pydantic_core.to_json(document, inf_nan_mode="null").decode()  # PostgreSQL has no NaN


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None
    for pragma in ("busy_timeout=30000", "journal_mode=WAL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A plain transaction that reads and then writes fails at once if another writer came between.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
