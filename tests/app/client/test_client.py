import os
import tracemalloc

import numpy as np
import pytest
from support.local_files import write_ramps
from support.processes import PATIENCE, unique
from support.service_data import ENDLESS_RECIPE, RAMP_PARAMETERS, SMALL_RECIPE, UP, npy, ramps

from trellis_hmm.app.client import Client, JobFailed, files
from trellis_hmm.app.client.transfers import bodies_of
from trellis_hmm.core import Conflict, HMMClassifier, InvalidInput, NotFound


@pytest.fixture(scope="module")
def client(api):
    with Client(str(api.base_url), key="") as client:
        yield client


def stored(client, name):
    items = client.request("GET", f"/v1/datasets/{name}/sequences")["items"]
    return sorted((item["id"], item["label"], item["speaker"], item["digest"]) for item in items)


def test_from_arrays_to_labels(client):
    name = unique("ramps")
    sequences = [ramp | {"frames": np.array(ramp["frames"])} for ramp in ramps()]
    assert client.upload(name, sequences)["added"] == 12
    seen = []
    job = client.train(name, SMALL_RECIPE, split="train")
    ref = client.wait(job, timeout=PATIENCE, progress=seen.append)["model"]
    assert seen[-1]["state"] == "succeeded"
    answer = client.classify(ref, [np.array(UP, np.float32), UP[::-1]])
    assert [result["label"] for result in answer["results"]] == ["up", "down"]
    assert client.decode(ref, [UP], label="down")["results"][0]["label"] == "down"
    assert client.set_alias(name, "best")["aliases"] == ["best"]


@pytest.mark.parametrize("table", [False, True])
def test_a_folder_sent_in_parts_is_stored_as_if_whole(client, tmp_path, monkeypatch, table):
    folder, whole, parts = write_ramps(tmp_path / "ramps", table=table), unique("a"), unique("b")
    client.upload(whole, folder)
    monkeypatch.setattr(files, "REQUEST_BYTES", 2000)
    assert len(bodies_of(folder, {}, None)) > 2
    steps = []
    answer = client.upload(parts, folder, progress=lambda *step: steps.append(step))
    assert answer == {"added": 12, "n_missing": 0, "warnings": []}
    assert stored(client, parts) == stored(client, whole)
    assert stored(client, parts)[0][:2] == ("down/ramp-0-1.npy", "down")
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1]


def test_parts_are_classified_and_a_failed_one_is_named(client, ramp_model, tmp_path, monkeypatch):
    folder = write_ramps(tmp_path / "ramps")
    whole = client.classify(ramp_model, folder)["results"]
    monkeypatch.setattr(files, "REQUEST_FILES", 6)
    parts = client.classify(ramp_model, folder)["results"]
    assert [(r["id"], r["label"]) for r in parts] == [(r["id"], r["label"]) for r in whole]
    np.save(folder / "up" / "ramp-0-8.npy", [[np.inf, 0.0]])
    with pytest.raises(InvalidInput, match=r"ramp-0-8.*part 2 of 2.*stored 6 sequences"):
        client.upload(unique("ramps"), folder)


def test_a_folder_streams(tmp_path):
    with (tmp_path / "large.wav").open("wb") as file:
        file.truncate(64 * 2**20)
    [body] = bodies_of(tmp_path, {}, None)
    tracemalloc.start()
    size = sum(map(len, body.content))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size > 64 * 2**20 > 4 * peak


def test_odd_names_links_and_hidden_files(client, tmp_path):
    folder, name = tmp_path / ".corpus" / "a", unique("odd")
    folder.mkdir(parents=True)
    (folder / "żółć 1.npy").write_bytes(npy(UP))
    (folder / ".secret.npy").write_bytes(npy(UP[1:]))
    (folder / "loop").symlink_to(folder.parent)
    loose = tmp_path / 'say "hi"; é%20.npy'
    loose.write_bytes(npy(UP[2:]))
    client.upload(name, [folder.parent, loose], speaker="Zoë")
    assert [row[:3] for row in stored(client, name)] == [
        ("a/żółć 1.npy", "a", "Zoë"),
        (loose.name, None, "Zoë"),
    ]
    with pytest.raises(Conflict):
        client.upload(name, loose)


def test_what_cannot_be_sent_creates_no_data_set(client, tmp_path):
    name = unique("none")
    (tmp_path / "empty").mkdir()
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "new\nline").touch()
    for inputs, expected in [
        (tmp_path / "absent", "cannot read .*absent: No such file"),
        (tmp_path / "empty", "holds no files"),
        (tmp_path / "pipe", "not a regular file"),
        (tmp_path / "new\nline", "control character"),
        ([], "nothing to send"),
        ([UP, "a.wav"], r"sequences\[1\] is a str"),
        (np.zeros((5, 2)), "a list of its own"),
    ]:
        with pytest.raises(InvalidInput, match=expected):
            client.upload(name, inputs)
    with pytest.raises(NotFound):
        client.dataset(name)


def test_a_name_cannot_lead_to_another_route(client, ramp_model):
    for ref in ("..", "", f"{ramp_model}/parameters"):
        with pytest.raises(InvalidInput, match="cannot be a name"):
            client.model(ref)
    with pytest.raises(NotFound):
        client.model(f"{ramp_model}?x")


def test_waiting_times_out_and_a_cancelled_job_raises(client, api):
    job = client.train(api.dataset(ramps(length=200)), ENDLESS_RECIPE)
    try:
        with pytest.raises(TimeoutError, match=job["id"]):
            client.wait(job, timeout=0.05)
    finally:
        client.cancel(job)
    with pytest.raises(JobFailed, match="was cancelled") as failure:
        client.wait(job["id"], timeout=PATIENCE)
    assert failure.value.job["state"] == "cancelled"


def test_bundles_pass_between_the_library_and_the_server(client, tmp_path):
    X, y = zip(*((np.array(ramp["frames"]), ramp["label"]) for ramp in ramps()), strict=True)
    local = HMMClassifier(2, calibration_folds=2).fit(X, y)
    local.save(tmp_path / "local.trellis")
    imported = client.import_model(unique("local"), tmp_path / "local.trellis")
    ref = imported["model"]
    assert imported["warnings"] == []
    assert client.model(ref)["history"] == local.history_
    served = [list(r["probabilities"].values()) for r in client.classify(ref, X)["results"]]
    np.testing.assert_allclose(served, local.predict_proba(X))

    ref = client.import_model(unique("ramps"), RAMP_PARAMETERS)["model"]
    assert client.export_model(ref, tmp_path / "served.trellis") == ref
    assert HMMClassifier.load(tmp_path / "served.trellis").predict([UP]).tolist() == ["up"]
