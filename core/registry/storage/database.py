"""Transactions that behave alike on SQLite and PostgreSQL."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from pathlib import Path

import pydantic_core
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.orm import Session

from trellis_hmm.core.errors import InvalidInput, TrellisError, Unavailable
from trellis_hmm.core.registry.storage.tables import Row

# A server that vanishes without closing its connections must not hold our threads for long.
_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "30000"}

_SECONDS_TO_WAIT_FOR_A_LOCK = 30
_SECONDS_OF_A_BRIEF_PAUSE = 5
# SQLSTATEs
_READ_ONLY, _UNTRANSLATABLE, _NO_PRIVILEGE, _NO_SCHEMA = "25006", "22P05", "42501", "3F000"
# Local to the transaction, since a connection pooler would refuse or mix up anything longer-lived.
_SET_TIMEOUTS = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :pause, true),"
    " set_config('lock_timeout', :lock, true)"
)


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

    def writing(self, longest_pause: int | None = 120) -> AbstractContextManager[Session]:
        """Commits on leaving. On SQLite it holds the only write lock, so keep it short.

        PostgreSQL ends it after that many seconds between two statements, so that a frozen process
        does not keep its locks. With None, neither a pause nor a wait for a lock is limited.
        """
        if self._thread.shared_session:
            return nullcontext(self._thread.shared_session())
        return _transaction(self._writer, None if self.is_sqlite else longest_pause)

    def writing_briefly(self) -> AbstractContextManager[Session]:
        """For the rows of jobs and workers, which others soon need if this process freezes."""
        return self.writing(longest_pause=_SECONDS_OF_A_BRIEF_PAUSE)

    @contextmanager
    def one_commit(self, first_write: Callable[[Session], None]) -> Iterator[None]:
        """Join this thread's `writing` blocks into one transaction, which commits on leaving.

        It begins only with the first of them, so slow work before that holds no lock.
        """
        transaction = self.writing()
        with ExitStack() as stack:

            @cache
            def begin() -> Session:
                session = stack.enter_context(transaction)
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
def _transaction(engine: Engine, longest_pause: int | None = None) -> Iterator[Session]:
    try:
        with Session(engine, expire_on_commit=False) as session, session.begin():
            if longest_pause:
                limits = {"pause": f"{longest_pause}s", "lock": f"{_SECONDS_TO_WAIT_FOR_A_LOCK}s"}
                session.execute(_SET_TIMEOUTS, limits)
            yield session
    except exc.TimeoutError as error:
        raise DatabaseUnavailable("the database is too busy to answer") from error
    except exc.DBAPIError as error:
        if explained := _explain(error, engine.url):
            raise explained from error
        raise


def _explain(error: exc.DBAPIError, url: URL) -> TrellisError | None:
    """None for a fault of our own."""
    reason, state = str(error.orig).partition("\n")[0], getattr(error.orig, "sqlstate", None)
    if state in (_NO_PRIVILEGE, _NO_SCHEMA):
        return DatabaseUnavailable(
            f"the database refused: {reason}; its user must own Trellis's tables and be able to "
            f"create them, so have an administrator run GRANT ALL ON SCHEMA public TO "
            f'"{url.username or "USER"}" in {url.database}, or give it a database of its own'
        )
    if state == _UNTRANSLATABLE:
        return InvalidInput(f"{reason}; restore a backup into a database whose encoding is UTF8")
    is_damaged_file = type(error) is exc.DatabaseError
    outages = exc.OperationalError | exc.InterfaceError | exc.InternalError
    if is_damaged_file or isinstance(error, outages):
        return DatabaseUnavailable(f"the database failed: {reason}")
    return None


def _create_engine(address: str) -> Engine:
    try:
        url = make_url(address)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    options = {"json_serializer": _to_json, "pool_size": 10, "max_overflow": 30}
    if url.get_backend_name() in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg", query={**_TIMEOUTS, **url.query})
        # Without the encoding, a SQL_ASCII database would answer in bytes.
        encoding = {"client_encoding": "utf8"}
        engine = create_engine(url, pool_pre_ping=True, connect_args=encoding, **options)
        event.listen(engine, "handle_error", _leave_a_standby)
        return engine
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InvalidInput(
            "TRELLIS_DATABASE_URL must be postgresql://USER@HOST/DATABASE or sqlite:///FILE"
        )
    if sqlite3.sqlite_version_info < (3, 35):  # the first with RETURNING
        raise Unavailable(
            f"this Python has SQLite {sqlite3.sqlite_version}, and Trellis needs 3.35 or later; "
            "use a Python that brings its own, such as uv's or conda-forge's, or set "
            "TRELLIS_DATABASE_URL to a PostgreSQL database"
        )
    engine = create_engine(url, **options)
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _leave_a_standby(context: ExceptionContext) -> None:
    """After a failover, only new connections find the server that now takes writes."""
    if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY:
        context.is_disconnect = True


def _to_json(document: object) -> str:
    return pydantic_core.to_json(document, inf_nan_mode="null").decode()  # PostgreSQL has no NaN


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None
    wait = f"busy_timeout={1000 * _SECONDS_TO_WAIT_FOR_A_LOCK}"
    for pragma in (wait, "journal_mode=WAL", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A plain transaction that reads and then writes fails at once if another writer came between.
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
