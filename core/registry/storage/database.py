"""Transactions that behave alike on SQLite and PostgreSQL."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from pathlib import Path

import pydantic_core
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.storage.tables import Row

# A server that vanishes without closing its connections must not hold our threads for long.
_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "30000"}


class DatabaseUnavailable(Unavailable):
    """If this interrupts a commit, nobody knows whether the commit happened."""


class _ThreadState(threading.local):
    shared_session: Callable[[], Session] | None = None


class Database:
    def __init__(self, url: str) -> None:
        self._reader = _create_engine(url)
        self._writer = self._reader.execution_options(writes=True)
        self._thread = _ThreadState()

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
        if self._thread.shared_session:
            return nullcontext(self._thread.shared_session())
        return _transaction(self._writer)

    @contextmanager
    def one_commit(self, first_write: Callable[[Session], None]) -> Iterator[None]:
        """Join this thread's `writing` blocks into one transaction, which commits on leaving.

        It begins only with the first of them, so slow work before that holds no lock.
        """
        with ExitStack() as stack:

            @cache
            def begin() -> Session:
                session = stack.enter_context(_transaction(self._writer))
                first_write(session)
                return session

            self._thread.shared_session = begin
            stack.callback(setattr, self._thread, "shared_session", None)
            yield

    @contextmanager
    def frozen(self) -> Iterator[Session]:
        """For reading: every query sees the database as it was at the first."""
        level = {} if self.is_sqlite else {"isolation_level": "REPEATABLE READ"}
        with _transaction(self._reader.execution_options(**level)) as session:
            yield session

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
        url = url.set(drivername="postgresql+psycopg", query={**_TIMEOUTS, **url.query})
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
