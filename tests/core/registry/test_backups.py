import io
import json
import shutil
from contextlib import closing
from zipfile import ZipFile

import pytest
from sqlalchemy import select, text
from support.registries import add_lexicon, add_ramps, register, stored_files, submit
from support.uploads import read

from trellis_hmm.core.errors import Conflict, InvalidInput, Unavailable
from trellis_hmm.core.registry.backups import archive
from trellis_hmm.core.registry.backups.restoring import restore_backup
from trellis_hmm.core.registry.backups.writing import write_backup
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.registry.storage import schema
from trellis_hmm.core.registry.upkeep.orphans import FOLDERS


@pytest.fixture
def sqlite(settings, tmp_path):
    """A second installation, beside `registry`."""
    with closing(Registry(Settings(data_dir=tmp_path / "other"))) as other:
        other.prepare()
        yield other


@pytest.fixture
def file(tmp_path):
    return tmp_path / "backup.zip"


def fill(registry):
    add_ramps(registry)
    register(registry)
    add_lexicon(registry)
    registry.jobs.cancel(submit(registry, recipe={"speech": {"lexicon": "ramps"}}))
    registry.versions.delete_version(register(registry, warnings=["ünïcode"]))
    registry.jobs.cancel(submit(registry))
    with registry.blobs.create(f"jobs/{submit(registry, base='ramp')}/recording") as blob:
        blob.write(b"needed")
    return registry.keys.create("kept", "write")


def contents(registry):
    with registry.database.reading() as session:
        rows = {
            table.name: session.execute(select(table).order_by(*table.primary_key)).all()
            for table in archive.tables()
        }
    names = [blob for top in FOLDERS for blob in registry.blobs.under(top)]
    return rows, {blob: registry.blobs.find(blob) for blob in names}


@pytest.mark.parametrize("direction", ["from sqlite", "to sqlite"])
def test_an_installation_moves_whole_and_carries_on(registry, sqlite, file, direction):
    old, new = (sqlite, registry) if direction == "from sqlite" else (registry, sqlite)
    secret = fill(old)
    old.datasets.create("dated")
    old.sequences.add("dated", read({"a.csv": "date,é\n2024-03-01,1\n"}))
    assert write_backup(old, file).warnings == []
    assert file.stat().st_mode & 0o077 == 0
    restore_backup(new, file)
    assert contents(new) == contents(old)

    assert new.keys.verify(secret).name == "kept"
    assert new.datasets.get("dated").columns == ["é"]
    assert new.sequences.get("dated", "a.csv").times == ["2024-03-01"]
    add_ramps(new, seed=1)
    assert register(new) == "ramp@3"
    assert new.language.text("lexicon", "ramps") == old.language.text("lexicon", "ramps")
    assert new.jobs.get(submit(new)).state == "queued"


LATER_MIGRATION = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "later", {head!r}

def upgrade():
    op.add_column("datasets", sa.Column("title", sa.Text))
    op.execute("UPDATE datasets SET title = upper(name)")
"""


def test_a_later_release_migrates_what_it_restores(registry, sqlite, file, tmp_path, monkeypatch):
    fill(sqlite)
    head = write_backup(sqlite, file).schema_revision
    scripts = shutil.copytree(schema.SCRIPTS, tmp_path / "scripts")
    (scripts / "versions" / "later.py").write_text(LATER_MIGRATION.format(head=head))
    monkeypatch.setattr(schema, "SCRIPTS", scripts)
    registry.prepare()

    restore_backup(registry, file)
    assert contents(registry) == contents(sqlite)
    with registry.database.reading() as session:
        assert session.scalars(text("SELECT title FROM datasets")).all() == ["RAMPS"]
        assert schema.revision_of(session) == "later"


def test_nothing_is_overwritten(registry, file):
    fill(registry)
    write_backup(registry, file)
    with pytest.raises(Conflict, match="overwrites nothing"):
        write_backup(registry, file)
    with pytest.raises(Conflict, match="already holds"):
        restore_backup(registry, file)
    with pytest.raises(Unavailable, match="cannot write"):
        write_backup(registry, file.with_name("absent") / "backup.zip")


def test_a_lost_blob_is_a_warning_but_a_deletion_meanwhile_is_not(registry, file, monkeypatch):
    register(registry)
    [lost] = stored_files(registry, "*.trellis")
    lost.unlink()
    [warning] = write_backup(registry, file).warnings
    assert lost.name in warning

    file.unlink()
    monkeypatch.setattr(registry.blobs, "find", lambda *_: registry.versions.delete_model("ramp"))
    with pytest.raises(Conflict, match="deleted during the backup"):
        write_backup(registry, file)
    assert not [*file.parent.glob("*.zip"), *file.parent.glob("*.partial")]


def with_manifest(**changes):
    def damage(file):
        with ZipFile(file) as zipped:
            members = {name: zipped.read(name) for name in zipped.namelist()}
        members["manifest.json"] = json.dumps(json.loads(members["manifest.json"]) | changes)
        with ZipFile(file, "w") as zipped:
            for name, content in members.items():
                zipped.writestr(name, content)

    return damage


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:-99]), "not a Trellis backup"),
        (
            lambda file: file.write_bytes(file.read_bytes().replace(b"needed", b"NEEDED")),
            "checksum",
        ),
        (lambda file: file.unlink(), "No such file"),
        (with_manifest(format=2), "later than this one"),
        (with_manifest(schema_revision="9999"), "later than this one"),
        (with_manifest(blobs=["models/../../x"]), "outside the storage"),
    ],
)
def test_a_bad_backup_restores_nothing(registry, sqlite, file, damage, cause):
    empty = contents(registry)
    fill(sqlite)
    write_backup(sqlite, file)
    damage(file)
    with pytest.raises(InvalidInput, match=cause):
        restore_backup(registry, file)
    assert contents(registry) == empty


def test_a_restore_that_fails_late_leaves_the_tables_usable(registry, sqlite, file):
    fill(sqlite)
    write_backup(sqlite, file)
    with ZipFile(file, "a") as zipped, pytest.warns(UserWarning, match="Duplicate name"):
        zipped.writestr("tables/jobs.jsonl", "not JSON")
    with pytest.raises(InvalidInput, match="damaged"):
        restore_backup(registry, file)
    assert not any(contents(registry)[0].values())
    assert register(registry) == "ramp@1"


def test_a_backup_passes_through_streams_whole_or_not_at_all(registry, sqlite, file):
    fill(registry)
    with file.open("ab") as stream:
        write_backup(registry, stream)
    with pytest.raises(InvalidInput, match="the input is damaged"):
        restore_backup(sqlite, io.BytesIO(file.read_bytes()[:-100]))
    restore_backup(sqlite, io.BytesIO(file.read_bytes()))
    assert contents(sqlite) == contents(registry)
