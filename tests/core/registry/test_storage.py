import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text
from support.backends import postgres_database
from support.registries import example, register

from trellis_hmm.core.errors import Conflict, InvalidInput, Unavailable
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import read_settings
from trellis_hmm.core.registry.storage.blobs import Blobs, Extent, digest_of
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import Row


def test_migrations_build_the_tables_that_the_code_declares(registry):
    with registry.database.reading() as session:
        options = {"version_table": "trellis_schema"}
        context = MigrationContext.configure(session.connection(), opts=options)
        assert compare_metadata(context, Row.metadata) == []


def test_preparing_again_keeps_the_data(registry):
    registry.datasets.create("kept")
    registry.prepare()
    assert registry.datasets.get("kept").name == "kept"


def test_a_database_from_a_newer_release_is_refused(registry):
    with registry.database.writing() as session:
        session.execute(text("UPDATE trellis_schema SET version_num = '9999'"))
    with pytest.raises(Conflict, match="newer Trellis"):
        registry.prepare()


def test_concurrent_uploads_all_land(registry):
    registry.datasets.create("busy")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda i: registry.sequences.add("busy", [example([[i]])]), range(24)))
    assert len({item.id for item in registry.sequences.page("busy").items}) == 24


def test_a_damaged_database_file_is_named_as_the_cause(tmp_path):
    (tmp_path / "registry.db").write_bytes(b"not a database" * 100)
    with pytest.raises(Unavailable, match="the database failed: file is not a database"):
        Registry(read_settings(data_dir=tmp_path, database_url="")).prepare()


def test_an_old_sqlite_is_named_with_a_way_out(monkeypatch, tmp_path):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(Unavailable, match=r"needs 3\.35 or later; use a Python"):
        Registry(read_settings(data_dir=tmp_path, database_url=""))


@contextmanager
def on_postgres(folder, options="", query=""):
    with postgres_database(options) as url:
        settings = read_settings(data_dir=folder, database_url=url + query, storage_url="")
        with closing(Registry(settings)) as registry:
            yield registry


def test_a_database_without_an_encoding_keeps_any_text(tmp_path):
    with on_postgres(tmp_path, "ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0") as registry:
        registry.prepare()
        registry.datasets.create("d")
        registry.sequences.add("d", [example([[1]], id="ä", label="喜")])
        assert [item.id for item in registry.sequences.page("d", label="喜").items] == ["ä"]
        assert registry.versions.load(register(registry)).ref == "ramp@1"


def test_text_that_a_database_cannot_encode_is_refused(tmp_path):
    with on_postgres(tmp_path, "ENCODING LATIN1 LOCALE 'C' TEMPLATE template0") as registry:
        registry.prepare()
        registry.datasets.create("d")
        with pytest.raises(InvalidInput, match="whose encoding is UTF8"):
            registry.sequences.add("d", [example([[1]], label="喜")])


def test_a_user_who_may_not_create_tables_is_told_what_to_grant(tmp_path):
    with on_postgres(tmp_path, query="?options=-c%20role%3Dpg_monitor") as registry:
        with pytest.raises(Unavailable, match=r"permission denied .* GRANT ALL ON SCHEMA public"):
            registry.prepare()
        owner = Database(registry.settings.database_url.partition("?")[0])
        with closing(owner), owner.writing() as session:
            session.execute(text("GRANT ALL ON SCHEMA public TO pg_monitor"))
        registry.prepare()
        assert registry.datasets.create("d").name == "d"


@pytest.mark.parametrize("url", ["nonsense", "mysql://secret@host/db", "sqlite://"])
def test_other_databases_are_refused_without_echoing_the_url(url):
    with pytest.raises(InvalidInput, match=r"TRELLIS_DATABASE_URL must be postgresql://USER"):
        Database(url)


def test_blobs_work_on_another_file_system(tmp_path):
    blobs = Blobs(f"memory://{tmp_path.name}")
    with blobs.create("folder/blob") as file:
        file.write(b"abcdef")
    extent = Extent("folder/blob", 2, 3, digest_of(b"cde"))
    assert blobs.read(extent, "it") == b"cde"
    blobs.delete("folder")
    with pytest.raises(Unavailable, match="folder/blob is missing"):
        blobs.read(extent, "it")


def test_limits_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("TRELLIS_LIMITS__FRAMES", "7")
    assert read_settings().limits.frames == 7


@pytest.mark.parametrize(
    "variable", ["TRELLIS_THREADS", "TRELLIS_LIMITS__FRAMS", "TRELLIS_PATH_PREFIX"]
)
def test_a_bad_setting_is_named(monkeypatch, variable):
    monkeypatch.setenv(variable, "many")
    with pytest.raises(InvalidInput, match=variable):
        read_settings()
