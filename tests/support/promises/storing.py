"""Fills a real installation with one of everything, and keeps it with what it answered."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from support.audio import encode
from support.processes import COMMAND, environment, serving
from support.service_data import RAMP_PARAMETERS, SMALL_RECIPE, form, npy, ramps, zip_of
from support.speech import FLAT, LEXICON, TIE, utterances
from support.voices import talk

STORED = Path(__file__).parents[2] / "promises" / "stored"

REPEATED = {
    "method": "POST",
    "path": "/v1/datasets",
    "status": 201,
    "json": {"name": "once"},
    "headers": {"Idempotency-Key": "sample"},
}

_LATE = {"name": "late", "dataset": "ramps", "recipe": SMALL_RECIPE}
_CONTEST = {
    "dataset": "ramps",
    "recipes": [SMALL_RECIPE, {"states": 1}],
    "protocol": {"kind": "speakers"},
}
_BW = {"method": "bw", "iterations": 2}
_SPEECH = {"lexicon": LEXICON, "language_weight": 1, "insertion_penalty": 3}
_FISHER = {"method": "fisher", "components": 2}
_ENCODER = {"kind": "neural", "encoder": "openai/whisper-tiny", "dimension": 2}
# Each model's data set, recipe, input and questions.
MODELS = {
    "calibrated": ("ramps", SMALL_RECIPE | {"calibration_folds": 2}, "up.npy", "classify decode"),
    "full": ("ramps", {"states": 2, "covariance": "full", "exit": True}, "up.npy", "score"),
    "discrete": ("symbols", {"states": 2, "pseudo_count": 0.1}, "symbols.npy", "score"),
    "speakers": (
        "ramps",
        {"preset": "speaker", "components": 2},
        "up.npy",
        "verify?claim=up verify?claim=down",
    ),
    "tuned": (
        "ramps",
        {"states": 2, "steps": [_BW, {"method": "metrics"}]},
        "up.npy",
        "decode?metric=mixed-reduced",
    ),
    "voices": (
        "clips",
        {
            "preset": "emotion",
            "components": 1,
            "front_end": {"cepstra": 4, "differences": 1},
            "steps": [_BW, _FISHER],
        },
        "high.wav",
        "classify score",
    ),
    "words": (
        "utterances",
        {"states": 2, "speech": _SPEECH, "steps": [FLAT, TIE, _BW]},
        "said.npy",
        "recognize",
    ),
    "neural": (
        "clips",
        {"preset": "emotion-neural", "front_end": _ENCODER},
        "high.wav",
        "classify",
    ),
}


def store(folder):
    with tempfile.TemporaryDirectory() as temporary:
        home, kept = Path(temporary), Path(temporary, "kept")
        for part in ("inputs", "exports"):
            (kept / part).mkdir(parents=True)
        _write_inputs(kept / "inputs")
        with serving(home) as (_, api):
            _upload(api)
            jobs = _train(api)
            answers = _ask(api, kept)
            _export(api, kept / "exports")
            for name in ("emotion-starter", "neural"):  # One is large, and one needs an extra.
                api.call("DELETE", f"/v1/models/{name}", 204)
            pages = {path: api.call("GET", path) for path in _paths(jobs)}
        with serving(home, "--no-worker") as (_, api):
            waiting = _leave_waiting(api, kept)
            cancelled = api.submit("trainings", **_LATE)
            pages[f"/v1/jobs/{cancelled}"] = api.call("POST", f"/v1/jobs/{cancelled}/cancel")
        key = _run(home, "keys", "create", "sample", "--scope", "admin").strip()
        revoked = _run(home, "keys", "create", "former").strip()
        _run(home, "keys", "revoke", "former")
        with serving(home, "--no-worker") as (_, api):
            api.headers["Authorization"] = f"Bearer {key}"
            api.call(**REPEATED)
            api.call("DELETE", "/v1/models/emotion-starter", 204)
        _run(home, "backup", kept / "backup.zip")
        for cache in list(home.glob("trellis-data/blobs/datasets/*/features-*")):
            shutil.rmtree(cache)
        shutil.make_archive(kept / "installation", "zip", home / "trellis-data")
        record = {
            "key": key,
            "revoked": revoked,
            "waiting": waiting,
            "pages": pages,
            "answers": answers,
        }
        (kept / "record.json").write_text(json.dumps(record) + "\n", "utf-8")
        shutil.copytree(kept, folder, copy_function=shutil.copyfile)


def _run(home, *arguments):
    return subprocess.check_output([COMMAND, *arguments], cwd=home, env=environment(), text=True)


def _write_inputs(folder):
    (folder / "up.npy").write_bytes(npy(ramps(1, length=10, seed=7)[0]["frames"]))
    (folder / "symbols.npy").write_bytes(npy([0, 0, 1, 2], int))
    (folder / "said.npy").write_bytes(npy(utterances(1, seed=9)[0][0]["frames"]))
    (folder / "high.wav").write_bytes(encode(talk("high", 0.4, seed=99), 16000))


def _upload(api):
    symbols = [{"label": "rise", "symbols": [0, 0, 1, 2]}, {"label": "fall", "symbols": [2, 1, 0]}]
    for name, sequences in {
        "ramps": ramps(length=10),
        "symbols": symbols,
        "utterances": utterances(16)[0],
        "clips": None,
    }.items():
        api.call("POST", "/v1/datasets", 201, json={"name": name, "description": "Généré"})
        if sequences:
            api.call("POST", f"/v1/datasets/{name}/sequences", 201, json={"sequences": sequences})
    clips = {
        f"{label}/{seed}.ogg": encode(talk(label, 0.4, seed), 16000, "OGG")
        for label in ("high", "low")
        for seed in range(6)
    }
    api.call("POST", "/v1/datasets/clips/files", 201, files=form(("clips.zip", zip_of(clips))))


def _train(api):
    requests = [
        ("trainings", {"name": name, "dataset": dataset, "recipe": recipe})
        for name, (dataset, recipe, _, _) in MODELS.items()
    ]
    requests += [
        ("trainings", {"name": "full", "dataset": "ramps", "recipe": "adapt", "base": "full@1"}),
        ("evaluations", {"dataset": "ramps", "model": "calibrated", "split": "test"}),
        ("evaluations", {"dataset": "utterances", "model": "words"}),
        ("evaluations", _CONTEST),
    ]
    jobs = []
    for route, request in requests:
        jobs.append(api.submit(route, **request))
        api.result(jobs[-1])
    api.model(RAMP_PARAMETERS, "imported")
    api.call("PUT", "/v1/models/full/aliases/first", json={"version": 1})
    api.call("PUT", "/v1/models/full@1/tags/stage", json={"value": "approved"})
    failing = api.submit("trainings", **_LATE | {"recipe": {"states": 999}})
    assert api.job(failing, wait=60)["state"] == "failed"
    return [*jobs[-4:], failing]


def _leave_waiting(api, kept):
    """One job of each kind, for a later release to run."""
    clip = (kept / "inputs" / "high.wav").read_bytes()
    timeline = api.call("POST", "/v1/timelines?model=voices", 202, content=clip)["id"]
    return [api.submit("trainings", **_LATE), api.submit("evaluations", **_CONTEST), timeline]


def _ask(api, kept):
    answers = {}
    for name, (_, _, file, questions) in MODELS.items():
        body = (kept / "inputs" / file).read_bytes()
        answers[name] = [
            [question, file, api.call("POST", f"/v1/models/{name}/{question}", content=body)]
            for question in questions.split()
        ]
    return answers


def _export(api, folder):
    for name in MODELS:
        (folder / f"{name}.trellis").write_bytes(api.get(f"/v1/models/{name}/export").content)
    (folder / "calibrated.json").write_bytes(api.get("/v1/models/calibrated/parameters").content)
    (folder / "full.mmf").write_bytes(api.get("/v1/models/full/export?format=htk").content)


def _paths(jobs):
    paths = [f"/v1/datasets/{name}" for name in ("ramps", "symbols", "utterances", "clips")]
    paths += [f"/v1/datasets/{path}" for path in ("clips/sequences", "ramps/sequences/ramp-0-0")]
    paths += [f"/v1/models/{ref}" for ref in ("calibrated", "full@first", "full/lineage", "words")]
    return [*paths, "/v1/models/imported/parameters", *(f"/v1/jobs/{job}" for job in jobs)]
