import re
import subprocess

import pytest
from support.backends import postgres_database
from support.compose import ROOT
from support.jobs import opened
from support.processes import COMMAND, PATIENCE, environment, serving
from support.registries import add_ramps
from support.service_data import RAMP_PARAMETERS, SMALL_RECIPE, UP, ramps

KEY = "k" * 48


@pytest.mark.slow
def test_a_live_sqlite_installation_moves_to_postgresql(tmp_path):
    def trellis(*arguments, **settings):
        options = {"cwd": tmp_path, "env": environment(**settings), "timeout": PATIENCE}
        return subprocess.check_output([COMMAND, *arguments], text=True, **options)

    def classify(api):
        api.headers["Authorization"] = f"Bearer {KEY}"
        return api.call("POST", "/v1/models/m@1/classify", json={"sequences": [{"frames": UP}]})

    with postgres_database() as url:
        with serving(tmp_path, "--no-worker", first_key=KEY) as (_, old):
            old.headers["Authorization"] = f"Bearer {KEY}"
            old.model(RAMP_PARAMETERS, "m")
            answer = classify(old)
            job = old.submit(
                "trainings", name="m", dataset=old.dataset(ramps()), recipe=SMALL_RECIPE
            )
            assert "datasets 1, sequences 12" in trellis("backup", "all.zip")

        new_home = {"data_dir": tmp_path / "new", "database_url": url}
        assert "datasets 1, sequences 12" in trellis("restore", "all.zip", **new_home)
        with serving(tmp_path, **new_home) as (_, new):
            new.problem("GET", "/v1/models", 401)
            assert classify(new) == answer
            assert new.result(job)["model"] == "m@2"


@pytest.mark.slow
def test_the_compose_backup_can_be_repeated_and_leaves_no_copy(tmp_path):
    """The documented lines, with the command itself in the place of its container."""
    page = (ROOT / "docs" / "deployment.md").read_text("utf-8")
    [(backup, restore)] = re.findall(r"^(.* backup - .*)\n(.* restore - .*)$", page, re.M)
    backup = backup.replace("docker compose exec -T api trellis-hmm", COMMAND)
    restore = restore.replace("docker compose run --rm -T api", f"TRELLIS_DATA_DIR=new {COMMAND}")
    with opened(tmp_path) as (registry, _):
        add_ramps(registry)
    (tmp_path / "all.zip").write_text("an earlier backup")
    options = {"cwd": tmp_path, "env": environment(), "timeout": PATIENCE, "text": True}
    restored = subprocess.check_output(f"{backup} && {restore}", shell=True, **options)
    assert "Restored: datasets 1, sequences 12" in restored
    assert {path.name for path in tmp_path.iterdir()} == {"all.zip", "new", "trellis-data"}
    assert (tmp_path / "all.zip").stat().st_mode & 0o077 == 0
    assert not list(tmp_path.glob("*/scratch/*"))
