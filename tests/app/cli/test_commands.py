import json
import re
import socket

import numpy as np
import psutil
import pytest
from support.local_files import write_ramps
from support.processes import unique
from support.service_data import ENDLESS_RECIPE, SMALL_RECIPE, UP, hum, ramps, two_state_hmm
from support.speech import triphone_model, utterances
from typer.testing import CliRunner

from trellis_hmm.app.cli import cli
from trellis_hmm.app.cli.demo import command as demo
from trellis_hmm.app.client import Client
from trellis_hmm.core.formats.models.bundle import write_bundle

SMALL = json.dumps(SMALL_RECIPE)


@pytest.fixture
def run(api, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0, url=str(api.base_url)):
        words = [*map(str, arguments), "--url", url, "--key", ""]
        result = CliRunner().invoke(cli, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def deaf_url():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{deaf.getsockname()[1]}"


def test_from_a_folder_to_labels(run, tmp_path):
    name, folder = unique("ramps"), write_ramps(tmp_path / "ramps", table=True)
    assert "down (6), up (6)" in run("upload", name, folder).stdout
    assert re.search(rf"{name} +frames of 2 values +12", run("datasets").stdout)
    (tmp_path / "small.json").write_text(SMALL)
    assert f"Trained {name}@1 " in run("train", name, "-r", "small.json").stdout
    assert run("alias", name, "best").stdout == f"{name}@best is now {name}@1.\n"
    assert re.search(rf"{name}@1 +1 +best=1 +frames +down, up", run("models").stdout)
    assert f"{name}, 12 sequences" in run("models", f"{name}@best").stdout

    labelled = run("classify", name, "ramps/up/ramp-0-0.npy")
    assert re.search(r"ramps/up/ramp-0-0.npy +up +100.0% +down", labelled.stdout)
    assert "not calibrated" in labelled.stderr
    answer = json.loads(run("classify", name, folder, "--json").stdout)
    assert [result["label"] for result in answer["results"]] == ["down"] * 6 + ["up"] * 6

    compared = run("evaluate", name, "-r", SMALL, "-r", '{"states": 1, "name": "flat"}').stdout
    assert "has not met its speaker" in compared
    assert re.search(r"flat +\+\d+\.\d% ", compared)
    assert re.search(r"\nup +0 +6", run("evaluate", name, "--model", name).stdout)


def test_each_question_has_a_command(run, ramp_model, tmp_path):
    np.save(tmp_path / "up.npy", np.array(UP, float))
    scores = json.loads(run("score", ramp_model, "up.npy", "--json").stdout)["results"][0]
    shown = run("score", ramp_model, "up.npy").stdout
    assert re.search(rf"up.npy +up +{scores['log_likelihoods']['up']:.3f}", shown)
    assert re.search(
        r"start \(frame\).*\n.*up +0 +0 +2\n.*up +1 +2 +5",
        run("decode", ramp_model, "up.npy").stdout,
    )
    assert "down" in run("decode", ramp_model, "up.npy", "--label", "down").stdout
    assert "accepted" in run("verify", ramp_model, "up.npy", "--claim", "up").stdout
    assert "rejected" in run("verify", ramp_model, "up.npy", "--claim", "down").stdout
    assert "'mixed-ebw'" in run("classify", ramp_model, "up.npy", "--metric", "x", code=3).stderr
    assert re.search(r"\nbw +Baum-Welch", run("recipes").stdout)


def test_words_are_recognised_and_aligned(run, tmp_path):
    name, ([spoken], [[(start, end), *_]]) = unique("words"), utterances(1, seed=5)
    (tmp_path / "words.trellis").write_bytes(write_bundle(triphone_model(), {}))
    np.save(tmp_path / "said.npy", spoken["frames"])
    run("import", name, "words.trellis")
    assert spoken["transcript"] in run("recognize", name, "said.npy", "--beam", 500).stdout
    aligned = run("align", name, "said.npy", "--transcript", spoken["transcript"]).stdout
    assert aligned.splitlines()[1].split()[1:4] == [
        spoken["transcript"].split()[0],
        str(start),
        str(end),
    ]


def test_export_and_import(run, ramp_model, tmp_path):
    name, file = unique("copy"), tmp_path / f"{ramp_model}.trellis"
    run("export", ramp_model)
    assert "--force" in run("export", ramp_model, code=5).stderr
    run("export", ramp_model, "--force")
    assert run("import", name, file).stdout == f"Registered {name}@1.\n"
    run("export", name, "--format", "htk", "-o", "hmms")
    assert json.loads(run("import", name, "hmms", "--json").stdout)["model"] == f"{name}@2"
    assert "cannot write" in run("export", name, "-o", "absent/file", code=3).stderr


def test_interrupting_a_wait_says_how_to_go_on(run, api, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    dataset = api.dataset(ramps(length=200))
    with monkeypatch.context() as patch:
        patch.setattr(Client, "wait", interrupt)
        advice = run("train", dataset, "-r", json.dumps(ENDLESS_RECIPE), code=130).stderr
    job = re.search(r"trellis-hmm jobs (\S+) --url \S+ --cancel", advice)[1]
    assert api.job(job)["state"] in ("queued", "running")
    run("jobs", job, "--cancel")
    assert "was cancelled" in run("jobs", job, "--wait", code=1).stderr
    assert re.search(rf"{job} +training +{dataset} +cancelled", run("jobs").stdout)


def test_a_job_can_be_left_and_picked_up(run, api):
    job = run("train", api.dataset(ramps()), "-r", SMALL, "--no-wait").stdout.strip()
    ref = json.loads(run("jobs", job, "--wait", "--json").stdout)["model"]
    assert f"Trained {ref}" in run("jobs", job).stdout


def test_emotion_and_its_timeline(run, api, tmp_path):
    name = unique("hums")
    for index in range(6):
        label, hertz = [("low", 120), ("high", 330)][index % 2]
        (tmp_path / label).mkdir(exist_ok=True)
        (tmp_path / label / f"{index}.wav").write_bytes(hum(hertz, index))
    run("upload", name, "low", "high")
    run("train", name, "-r", SMALL)
    assert re.search(r"low/0.wav +low ", run("emotion", "low/0.wav", "--model", name).stdout)
    timeline = run("emotion", "high/1.wav", "--timeline", "--model", name).stdout
    assert re.search(r"0\.\d\d +0\.\d\d +high ", timeline)
    assert "per_speaker" in run("emotion", "low", "--per-speaker", "--model", name, code=3).stderr


def test_text_is_neither_markup_nor_an_escape(run, api, tmp_path):
    label = "[/b][red]:smile:\u202e"
    ref = api.model({"classes": {label: two_state_hmm(0, 4)}})
    np.save(tmp_path / "[bold].npy", np.array(UP, float))
    shown = run("classify", ref, "[bold].npy").stdout
    assert re.search(r"\[bold\]\.npy +\[/b\]\[red\]:smile:\\u202e ", shown)
    assert "\\x1b[2J" in run("classify", ref, "\x1b[2J", code=3).stderr


@pytest.mark.parametrize(
    ("arguments", "code", "expected"),
    [
        (["jobs", "--wait"], 2, "give a job's id"),
        (["evaluate", "a", "--model", "m", "--folds", "2"], 2, "neither a recipe nor a protocol"),
        (["emotion", "a", "b", "--timeline"], 2, "one recording"),
        (["train", "a", "-r", "{states: 3}"], 3, "--recipe is not valid JSON"),
        (["train", "a", "-r", "absent.json"], 3, "cannot read absent.json"),
        (["train", "a", "-r", "bww"], 3, "no preset 'bww'"),
        (["train", "absent"], 4, "'absent'"),
        (["models", "absent"], 4, "no model 'absent'"),
    ],
)
def test_exit_codes(run, arguments, code, expected):
    result = run(*arguments, code=code)
    assert expected in result.stderr
    assert result.stdout == ""


def test_an_absent_server(run, deaf_url):
    assert "trellis-hmm serve" in run("models", url=deaf_url, code=6).stderr


@pytest.mark.slow
def test_the_demo_uses_a_running_server(run, api):
    name = re.search(r"model (demo-\w+) stay", run("demo").stdout)[1]
    versions = [api.call("GET", f"/v1/models/{name}@{number}") for number in range(1, 5)]
    assert [v["recipe"]["preset"] for v in versions] == ["bw", "boosting", "bml", "ebw"]


@pytest.mark.slow
def test_the_demo_starts_and_stops_a_server_of_its_own(run, deaf_url, tmp_path, monkeypatch):
    monkeypatch.setenv("TRELLIS_DATABASE_URL", f"sqlite:///{tmp_path}/mine.db")
    monkeypatch.setattr(demo, "_TRAINERS", {"bw": "Baum-Welch"})
    children = psutil.Process().children()
    output = run("demo", url=deaf_url).stdout
    assert "Starting a temporary server" in output
    assert re.search(r"new/eight.npy +eight ", output)
    assert set(psutil.Process().children()) <= set(children)
    assert list(tmp_path.iterdir()) == []
