"""What each release stored opens whole in this one. Nothing under stored/ is ever rewritten."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack
from importlib.metadata import version

import numpy as np
import pytest
from support.backends import postgres_database
from support.processes import COMMAND, environment, serving, unique
from support.promises.storing import REPEATED, STORED
from support.service_data import form

from trellis_hmm.core import HMMClassifier

RELEASES = sorted(STORED.iterdir())
EXPORTS = sorted(STORED.glob("*/exports/*"))


def record_of(release):
    return json.loads((release / "record.json").read_text("utf-8"))


def assert_holds(new, old, place=""):
    """A later release may add fields, and another machine may round differently."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), place
        for key, value in old.items():
            assert_holds(new[key], value, f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert new == (pytest.approx(old, 1e-4, 1e-4) if isinstance(old, float) else old), place


def assert_answers_as_before(api, release, name, ref):
    for question, file, answer in record_of(release)["answers"][name]:
        body = (release / "inputs" / file).read_bytes()
        now = api.call("POST", f"/v1/models/{ref}/{question}", content=body)
        assert_holds(now["results"], answer["results"], f"{name}/{question}")


def test_this_release_has_a_sample():
    assert STORED / version("trellis-hmm") in RELEASES, "run `make promises`"


@pytest.mark.parametrize("way", ["in place", "restored", "restored to postgresql"])
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_an_installation_opens_whole_and_carries_on(release, way, tmp_path):
    record = record_of(release)
    with ExitStack() as stack:
        on_postgres = way.endswith("postgresql")
        settings = {"database_url": stack.enter_context(postgres_database())} if on_postgres else {}
        if way == "in place":
            shutil.unpack_archive(release / "installation.zip", tmp_path / "trellis-data")
        else:
            command = [COMMAND, "restore", release / "backup.zip"]
            subprocess.run(command, cwd=tmp_path, env=environment(**settings), check=True)
        _, api = stack.enter_context(serving(tmp_path, **settings))

        for headers in ({}, {"Authorization": f"Bearer {record['revoked']}"}):
            api.problem("GET", "/v1/models", 401, headers=headers)
        api.headers["Authorization"] = f"Bearer {record['key']}"
        for path, page in record["pages"].items():
            assert_holds(api.call("GET", path), page, path)
        for name in record["answers"].keys() - {"neural"}:
            assert_answers_as_before(api, release, name, name)
            assert api.get(f"/ui/models/{name}").status_code == 200
        assert api.call(**REPEATED)["name"] == "once"  # Without its receipt, this is a 409.
        training, evaluation, timeline = map(api.result, record["waiting"])
        assert training["model"] == "late@1"
        assert evaluation["results"][0]["accuracy"] == 1
        assert [segment["label"] for segment in timeline["segments"]] == ["high"]
        more = api.submit("trainings", name="voices", dataset="clips", recipe={}, base="voices")
        assert api.result(more)["model"] == "voices@2"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server"), "--no-worker") as (_, api):
        yield api


@pytest.mark.parametrize("export", EXPORTS, ids=lambda path: f"{path.parts[-3]} {path.name}")
def test_an_export_imports_and_answers_as_before(api, export):
    if export.stem == "neural" and not os.environ.get("TRELLIS_TEST_ENCODER"):
        pytest.skip("set TRELLIS_TEST_ENCODER, and install the neural extra")
    files = form((export.name, export.read_bytes()))
    imported = api.call("POST", f"/v1/models/{unique('old')}/versions", 201, files=files)
    assert imported["warnings"] == []
    assert_answers_as_before(api, export.parents[1], export.stem, imported["model"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_library_loads_a_bundle(release):
    [[_, file, answer]] = record_of(release)["answers"]["full"]
    classifier = HMMClassifier.load(release / "exports" / "full.trellis")
    [scores] = classifier.log_likelihoods([np.load(release / "inputs" / file)]).tolist()
    named = dict(zip(classifier.classes_.tolist(), scores, strict=True))
    assert_holds(named, answer["results"][0]["log_likelihoods"])
