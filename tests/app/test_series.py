"""From a dated table to its regimes, through a real server and worker."""

import csv
import io
import subprocess

import numpy as np
import pytest
from support.processes import COMMAND, environment, unique
from support.service_data import form

from trellis_hmm.core import HMM

TRUTH = HMM.from_parameters(
    [0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], means=[[0], [6]], covars=[[1], [1]]
)
VALUES = TRUTH.sample(200, random_state=0)[0].round(3)
DATES = [str(day) for day in np.datetime64("2024-01-01") + np.arange(200)]
TABLE = "Date,load\n" + "".join(f"{d},{x}\n" for d, [x] in zip(DATES, VALUES, strict=True))
FILES = form(("load.csv", TABLE.encode()))


@pytest.fixture(scope="module")
def dataset(api):
    name = api.dataset()
    api.call("POST", f"/v1/datasets/{name}/files", 201, files=FILES)
    return name


@pytest.fixture(scope="module")
def trained(api, dataset, tmp_path_factory):
    """Its ref, and the same model as an estimator."""
    recipe = {"preset": "regimes", "state_names": ["idle", "=busy"]}
    ref = api.result(api.submit("trainings", name=unique("m"), dataset=dataset, recipe=recipe))[
        "model"
    ]
    path = tmp_path_factory.mktemp("series") / "model.trellis"
    path.write_bytes(api.get(f"/v1/models/{ref}/export").content)
    return ref, HMM.load(path)


def rows_of(api, ref, question):
    response = api.post(f"/v1/models/{ref}/{question}", files=FILES)
    assert response.headers["content-type"].startswith("text/csv"), response.text
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def test_the_routes_agree_with_the_estimator(api, trained):
    ref, hmm = trained
    smooth, past, ahead = (
        api.call("POST", f"/v1/models/{ref}/{question}", files=FILES)["results"][0]
        for question in ("posteriors", "posteriors?filtered=true", "forecast?steps=3")
    )
    np.testing.assert_allclose(smooth["posteriors"], hmm.predict_proba(VALUES))
    np.testing.assert_allclose(past["posteriors"], hmm.filter_proba(VALUES))
    np.testing.assert_allclose(past["surprise"], hmm.surprise(VALUES))
    assert sum(smooth["surprise"]) == pytest.approx(-hmm.score(VALUES))
    assert smooth["posteriors"] != past["posteriors"] and smooth["times"] == DATES
    np.testing.assert_allclose(ahead["states"][0], smooth["posteriors"][-1] @ hmm.transmat_)
    np.testing.assert_allclose(ahead["means"], hmm.forecast(VALUES, 3)[0] @ hmm.means_)
    facts = api.call("GET", f"/v1/models/{ref}/states")
    np.testing.assert_allclose(
        facts["stationary"] @ hmm.transmat_, hmm.get_stationary_distribution()
    )
    np.testing.assert_allclose(facts["durations"], 1 / (1 - hmm.transmat_.diagonal()))
    assert "=busy" in api.get(f"/ui/models/{ref}").text


def test_csv_has_a_row_for_each_frame_with_its_time(api, trained):
    ref, hmm = trained
    rows = rows_of(api, ref, "decode?format=csv")
    assert [row["time"] for row in rows] == DATES
    assert [row["state_name"] for row in rows] == [
        ["idle", "'=busy"][s] for s in hmm.predict(VALUES)
    ]
    shares = [float(row["p(idle)"]) for row in rows_of(api, ref, "posteriors?format=csv")]
    np.testing.assert_allclose(shares, hmm.predict_proba(VALUES)[:, 0])
    means = [float(row["mean(load)"]) for row in rows_of(api, ref, "forecast?steps=2&format=csv")]
    np.testing.assert_allclose(means, hmm.forecast(VALUES, 2)[1][:, 0])


def test_a_classifier_answers_by_label(api, ramp_model):
    label = api.call("GET", f"/v1/models/{ramp_model}")["summary"]["labels"][1]
    assert "name one of" in api.call("GET", f"/v1/models/{ramp_model}/states", 422)["detail"]
    assert api.call("GET", f"/v1/models/{ramp_model}/states?label={label}")["label"] == label


def test_the_command_line_and_the_pages(api, dataset, tmp_path):
    def run(*words):
        variables = environment(url=f"127.0.0.1:{api.base_url.port}")
        done = subprocess.run([COMMAND, *words], env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    (path := tmp_path / "load.csv").write_text(TABLE)
    assert "kept" in run("train", dataset, "--states", "1,2,3").splitlines()[2]
    assert "first 75%" in run("evaluate", dataset)
    assert "log-likelihood per frame" in run("evaluate", dataset, "--model", dataset)
    *evaluations, training = api.call("GET", "/v1/jobs")["items"][:3]
    assert training["request"]["recipe"] == {"preset": "regimes", "states": [1, 2, 3]}
    assert "kept" in api.get(f"/ui/jobs/{training['id']}").text
    for page in [*(f"/ui/jobs/{job['id']}" for job in evaluations), f"/ui/models/{dataset}"]:
        assert "Log-likelihood per frame" in api.get(page).text
    assert 'value="regimes" checked' in api.get(f"/ui/train?dataset={dataset}").text
    assert DATES[-1] in run("decode", dataset, path) and DATES[-1] in run(
        "posteriors", dataset, path
    )
    assert len(run("decode", dataset, path, "--csv").splitlines()) == 201
    run("train", dataset, "--name", listed := unique("m"), "--emissions", "gaussian,")
    assert api.call("GET", f"/v1/models/{listed}")["recipe"]["emissions"] == "gaussian,"
    assert "load" in run("forecast", dataset, path) and "mean stay" in run("states", dataset)
