import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.processes import unique
from support.service_data import ENDLESS_RECIPE, SMALL_RECIPE, ramps


@pytest.fixture(scope="module")
def dataset(api):
    return api.dataset(ramps())


def test_a_training_registers_a_version_that_another_continues(api, dataset):
    name = unique("ramp")
    request = {
        "name": name,
        "dataset": dataset,
        "recipe": SMALL_RECIPE,
        "split": "train",
        "seed": 7,
    }
    accepted = api.post("/v1/trainings", json=request)
    job_id = accepted.json()["id"]
    assert (accepted.status_code, accepted.headers["location"]) == (202, f"/v1/jobs/{job_id}")
    result = api.result(job_id)
    assert result["model"] == f"{name}@1"
    objectives = [row["objective"] for row in result["history"] if row["label"] == "up"]
    assert len(objectives) == 3
    assert objectives[-1] >= objectives[0]
    version = api.call("GET", f"/v1/models/{name}")
    assert (version["job"], version["seed"], version["data"]["n_sequences"]) == (job_id, 7, 8)

    steps = {"steps": SMALL_RECIPE["steps"]}
    later = api.result(api.submit("trainings", name=name, dataset=dataset, recipe=steps, base=name))
    assert ["test split too" in " ".join(r["warnings"]) for r in (result, later)] == [False, True]
    assert api.call("GET", f"/v1/models/{name}/lineage")["ancestors"] == [f"{name}@1"]


@pytest.mark.parametrize(
    ("change", "status", "expected"),
    [
        ({"dataset": "absent"}, 404, "no data set 'absent'"),
        ({"base": "absent"}, 404, "no model 'absent'"),
        ({"split": "dev"}, 422, "it has 'test', 'train'"),
        ({"recipe": "bww"}, 422, "bw"),
        ({"recipe": {"stats": 3}}, 422, "recipe.stats is not a known field"),
        ({"recipe": {"steps": [{"method": "bw", "iterations": -1}]}}, 422, "steps[0].iterations"),
        ({"recipe": {"steps": [{"method": "em"}]}}, 422, "steps[0].method should be one of 'bw'"),
        ({"recipe": {"states": 10**30}}, 413, "TRELLIS_LIMITS__STATES"),
        ({"seed": 10**30}, 422, "seed"),
    ],
)
def test_a_senseless_training_is_refused_at_once(api, dataset, change, status, expected):
    request = {"name": "never", "dataset": dataset, "recipe": "bw", **change}
    assert expected in api.problem("POST", "/v1/trainings", status, json=request)


def test_a_model_that_cannot_read_the_data_is_refused_at_once(api, ramp_model):
    request = {"dataset": api.dataset([{"label": "up", "symbols": [1]}]), "model": ramp_model}
    detail = api.problem("POST", "/v1/evaluations", 422, json=request)
    assert f"holds symbols, but {ramp_model} takes frames of dimension 2" in detail


def test_a_running_job_is_followed_awaited_by_many_and_cancelled(api):
    name = api.dataset(ramps(length=400))
    job_id = api.submit("trainings", name=name, dataset=name, recipe=ENDLESS_RECIPE)
    with api.stream("GET", f"/v1/jobs/{job_id}/events") as stream, ThreadPoolExecutor(50) as pool:
        # More waiters than the server has threads: were each to hold one, nothing could cancel.
        waiters = [pool.submit(api.job, job_id, 600) for _ in range(50)]
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        assert next(event for event in events if event["progress"] > 0)["state"] == "running"
        assert job_id in [job["id"] for job in api.call("GET", "/v1/jobs?state=running")["items"]]
        assert job_id in api.problem("DELETE", f"/v1/datasets/{name}", 409)
        assert api.call("POST", f"/v1/jobs/{job_id}/cancel")["state"] == "cancelled"
        assert list(events)[-1]["state"] == "cancelled"
        assert {waiter.result()["state"] for waiter in waiters} == {"cancelled"}
    api.problem("GET", f"/v1/models/{name}", 404)
    api.problem("GET", "/v1/jobs/absent/events", 404)


def test_recipes_are_compared(api, dataset):
    recipes, protocol = (
        [SMALL_RECIPE, SMALL_RECIPE | {"states": 1}],
        {"kind": "speakers", "folds": 3},
    )
    result = api.result(
        api.submit("evaluations", dataset=dataset, recipes=recipes, protocol=protocol)
    )
    ordered, orderless = result["results"]
    assert ordered["accuracy"] == ordered["uar"] == 1 > orderless["accuracy"]
    assert len(result["comparisons"]) == 1
    request = {"dataset": dataset, "recipes": recipes}
    assert "need a protocol" in api.problem("POST", "/v1/evaluations", 422, json=request)


def test_a_models_evaluations_stay_with_it_and_notice_its_training_data(api, dataset):
    training = {
        "name": unique("ramp"),
        "dataset": dataset,
        "recipe": SMALL_RECIPE,
        "split": "train",
    }
    model = api.result(api.submit("trainings", **training))["model"]
    fair, unfair = (
        api.result(api.submit("evaluations", dataset=dataset, model=model, split=split))
        for split in ("test", "train")
    )
    assert fair["results"][0]["accuracy"] == 1
    assert len(unfair["warnings"]) > len(fair["warnings"])
    listed = api.call("GET", f"/v1/models/{model}")["evaluations"]
    assert [(item["split"], item["result"]) for item in listed] == [
        ("test", fair),
        ("train", unfair),
    ]


def test_presets_are_shown_in_a_form_that_can_be_sent_back(api, dataset):
    presets = {item["name"]: item for item in api.call("GET", "/v1/recipes")["items"]}
    assert presets["bw"] == api.call("GET", "/v1/recipes/bw")
    training = {"name": unique("bw"), "dataset": dataset, "recipe": presets["bw"]["recipe"]}
    assert api.result(api.submit("trainings", **training))["model"].endswith("@1")
    assert "choose from" in api.problem("GET", "/v1/recipes/absent", 404)
