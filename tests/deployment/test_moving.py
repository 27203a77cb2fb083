import subprocess

import pytest
from support.backends import postgres_database
from support.processes import COMMAND, PATIENCE, environment, serving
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
