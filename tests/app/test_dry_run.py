"""A dry run, and the fields that say how files are to be read."""

import json
import time
from types import SimpleNamespace

import anyio
import numpy as np
import pandas as pd
import pytest
from support.processes import unique
from support.service_data import form, hum, npy, zip_of
from typer.testing import CliRunner

from trellis_hmm.app.cli import cli
from trellis_hmm.app.client import Client, files
from trellis_hmm.app.routes.uploads import while_awaited

VOICES = {"low/1.wav": hum(110), "low/2.wav": hum(111), "high/1.wav": hum(220)}


def dry_run(api, name, *uploads, **fields):
    path = f"/v1/datasets/{name}/files?dry_run=true"
    return api.call("POST", path, files=form(*uploads), data=fields)


def run(api, *words):
    options = ["--url", str(api.base_url), "--key", ""]
    return CliRunner().invoke(cli, [*map(str, words), *options], catch_exceptions=False)


def test_it_shows_exactly_what_the_upload_then_stores(api):
    name, upload = api.dataset(), ("a.zip", zip_of(VOICES | {"Low/1.wav": hum(110)}))
    path = f"/v1/datasets/{name}"
    preview = dry_run(api, name, upload, speaker="ann")
    assert preview["problems"] == [] and preview["dataset_exists"]
    assert api.call("GET", path)["kind"] is None

    added = api.call("POST", f"{path}/files", 201, files=form(upload), data={"speaker": "ann"})
    assert preview["warnings"] == added["warnings"] != []
    assert preview["sequences"] == api.call("GET", f"{path}/sequences")["items"]
    stored = api.call("GET", path)
    assert preview["seconds"] == pytest.approx(stored.pop("seconds"))
    shared = stored.keys() & preview.keys()
    assert len(shared) >= 7 and all(preview[key] == stored[key] for key in shared)


def test_it_finds_the_problems_of_reading_and_of_admission_at_once(api):
    name, old = api.dataset(), [(f"old{n}.npy", npy(np.full((3, 2), n + 0.5))) for n in (1, 2)]
    api.call("POST", f"/v1/datasets/{name}/files", 201, files=form(*old))
    bad = [("cut.wav", hum(110)[:30]), ("wide.npy", npy(np.ones((3, 4)))), ("clip.wav", hum(110))]
    preview = dry_run(api, name, *bad, *old, ("good.npy", npy(np.ones((5, 2)))))
    for (file, _), problem in zip(bad + old, preview["problems"], strict=True):
        assert file in problem
    assert [sequence["id"] for sequence in preview["sequences"]] == ["good.npy"]
    assert api.call("GET", f"/v1/datasets/{name}")["n_sequences"] == 2


def test_json_sequences_have_one_too_and_need_no_data_set(api):
    name, frames = unique("new"), [[[1.0]], [], [[1.0, 2.0]], [[2.0]]]
    with Client(str(api.base_url), "") as client:
        preview = client.upload(name, [{"frames": rows} for rows in frames], dry_run=True)
    assert (preview["n_sequences"], len(preview["problems"])) == (2, 2)
    assert not preview["dataset_exists"]
    api.problem("GET", f"/v1/datasets/{name}", 404)


def test_the_parts_of_a_large_upload_add_up(api, tmp_path, monkeypatch):
    for path, content in (VOICES | {"high/cut.wav": hum(110)[:30]}).items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_bytes(content)
    with Client(str(api.base_url), "") as client:
        whole = client.upload(unique("new"), tmp_path, dry_run=True)
        monkeypatch.setattr(files, "REQUEST_FILES", 2)
        parts = client.upload(unique("new"), tmp_path, dry_run=True)
    assert whole["labels"] == {"high": 1, "low": 2} and len(whole["problems"]) == 1
    for preview in (whole, parts):
        preview["sequences"].sort(key=lambda sequence: sequence["id"])
    assert parts == whole


def test_reading_ends_when_nobody_waits_for_it():
    async def is_disconnected():
        return True

    def slow_examples():
        for number in range(4):
            time.sleep(0.6)
            yield number

    examples = while_awaited(slow_examples(), SimpleNamespace(is_disconnected=is_disconnected))
    assert anyio.run(anyio.to_thread.run_sync, list, examples) == [0]


def test_a_pattern_sees_the_folders_of_files_that_are_named_one_by_one(api, tmp_path):
    (path := tmp_path / "ann" / "1-sad.wav").parent.mkdir()
    path.write_bytes(hum(110))
    done = run(api, "upload", name := unique("new"), path, "--pattern", "{speaker}/*-{label}.wav")
    assert done.exit_code == 0, done.stderr
    [stored] = api.call("GET", f"/v1/datasets/{name}/sequences")["items"]
    assert (stored["label"], stored["speaker"]) == ("sad", "ann")


def test_the_roles_that_it_shows_can_be_changed_and_sent_back(api, tmp_path):
    name, rows = unique("new"), b"1,up,0.5,7.5\n1,up,1.5,8.5\n2,down,3.5,6.5\n"
    tables = [(f"{n}.csv", b"id,label,x,y\n" + rows.replace(b".5", b".%d" % n)) for n in (1, 2)]
    guessed = dry_run(api, name, *tables)
    [table] = guessed["tables"]
    assert (table["n_files"], table["header"]) == (2, ["id", "label", "x", "y"])
    assert dry_run(api, name, *tables, columns=json.dumps(table["roles"])) == guessed

    (path := tmp_path / "a.csv").write_bytes(tables[0][1])
    changed = json.dumps(table["roles"] | {"label": None, "speaker": "label", "features": ["y"]})
    shown = run(api, "upload", name, path, "--columns", changed, "--dry-run").stdout
    assert '{"id": "id", "speaker": "label", "features": ["y"]}' in shown
    assert ["ignored", "x"] in map(str.split, shown.splitlines())
    shown = run(api, "upload", name, path, "--columns", changed).stdout
    assert ["columns", "y"] in map(str.split, shown.splitlines())
    assert api.call("GET", f"/v1/datasets/{name}")["speakers"] == {"down": 1, "up": 1}


def test_a_refused_table_still_shows_its_header(api):
    preview = dry_run(api, unique("new"), ("a.csv", b"x,y\n1.5,2\n"), columns='{"id": "z"}')
    assert "'z'" in preview["problems"][0] and preview["tables"][0]["header"] == ["x", "y"]


def test_a_model_is_asked_about_the_stated_columns(api, ramp_model, tmp_path):
    (path := tmp_path / "a.csv").write_text("a,b,c,d\n0,0,4,4\n0,0,4,4\n4,4,0,0\n4,4,0,0\n")
    for features, label in [(["a", "b"], "up"), (["c", "d"], "down")]:
        columns = json.dumps({"features": features})
        done = run(api, "classify", ramp_model, path, "--columns", columns, "--json")
        assert json.loads(done.stdout)["results"][0]["label"] == label


def test_data_frames_keep_their_columns_names(api):
    name, table = unique("new"), pd.DataFrame({"x": [1.0, 2.0], "y": [3, 4]})
    with Client(str(api.base_url), "") as client:
        client.upload(name, table)
        client.upload(name, [{"id": "b", "frames": table[["y", "x"]] * 2}])
        assert client.dataset(name)["columns"] == ["x", "y"]
    assert api.call("GET", f"/v1/datasets/{name}/sequences/b")["frames"] == [[2, 6], [4, 8]]
    body = {"sequences": [{"frames": [[1, 2]], "columns": ["x"]}]}
    assert "names 1 column" in api.problem("POST", f"/v1/datasets/{name}/sequences", 422, json=body)


def test_a_model_shows_its_columns_and_matches_a_data_frame_to_them(api):
    name, table = unique("new"), pd.DataFrame({"pulse": [1.0, 2.0, 4.0], "steps": [30, 40, 70]})
    with Client(str(api.base_url), "") as client:
        client.upload(name, table)
        client.wait(client.train(name, {"states": 1}))
        reordered = table[["steps", "pulse"]].assign(extra=0)
        first, second = client.score(name, [table, reordered])["results"]
    assert first["log_likelihoods"] == second["log_likelihoods"]
    assert "pulse, steps" in run(api, "models", name).stdout
    assert ">pulse</bdi>" in api.get(f"/ui/models/{name}").text


def test_the_command_fails_if_the_upload_would(api, tmp_path):
    (good := tmp_path / "a.zip").write_bytes(zip_of(VOICES))
    (bad := tmp_path / "cut.wav").write_bytes(hum(110)[:30])
    passed = run(api, "upload", name := unique("new"), good, "--dry-run")
    assert passed.exit_code == 0 and "high (1), low (2)" in passed.stdout
    failed = run(api, "upload", name, good, bad, "--dry-run", "--json")
    assert failed.exit_code == 3 and "cut.wav" in json.loads(failed.stdout)["problems"][0]
    api.problem("GET", f"/v1/datasets/{name}", 404)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("id=ID", "columns, line 1, column 1 is not valid JSON"),
        ('["x"]', "columns should be an object"),
        ('{"lable": "x"}', "columns.lable is not a known field"),
    ],
)
def test_faulty_columns_are_refused_by_name(api, ramp_model, columns, message):
    body = {"files": form(("a.csv", b"x,y\n1.5,2\n")), "data": {"columns": columns}}
    for path in (f"/v1/datasets/{api.dataset()}/files", f"/v1/models/{ramp_model}/classify"):
        assert message in api.problem("POST", path, 422, **body)
