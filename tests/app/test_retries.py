"""A client that never got its answer sends the request again, with the same Idempotency-Key."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from support.processes import unique
from support.service_data import RAMP_PARAMETERS, SMALL_RECIPE, UP, form, npy, ramps


def upload_sequences(dataset, variant):
    return f"/v1/datasets/{dataset}/sequences", {"json": {"sequences": [{"frames": UP * variant}]}}


def upload_files(dataset, variant):
    return f"/v1/datasets/{dataset}/files", {"files": form(("a.npy", npy(UP * variant)))}


def import_model(dataset, variant):
    classes = dict(list(RAMP_PARAMETERS["classes"].items())[:variant])
    return f"/v1/models/{dataset}/versions", {"json": {"classes": classes}}


def train(dataset, variant):
    body = {"name": f"{dataset}-m", "dataset": dataset, "recipe": SMALL_RECIPE, "seed": variant}
    return "/v1/trainings", {"json": body}


def evaluate(dataset, variant):
    body = {"dataset": dataset, "recipes": [SMALL_RECIPE], "protocol": {"kind": "split"}}
    return "/v1/evaluations", {"json": body | {"seed": variant}}


def count_effects(api, dataset):
    jobs = api.call("GET", "/v1/jobs?limit=10000")["items"]
    return (
        api.call("GET", f"/v1/datasets/{dataset}")["n_sequences"]
        + len(api.get(f"/v1/models/{dataset}/versions").json().get("items", []))
        + sum(job["request"].get("dataset") == dataset for job in jobs)
    )


@pytest.mark.parametrize("build", [upload_sequences, upload_files, import_model, train, evaluate])
def test_repeats_take_effect_once(api, build):
    dataset, headers = api.dataset(ramps()), {"Idempotency-Key": unique("key")}
    before = count_effects(api, dataset)

    def send(variant):
        path, body = build(dataset, variant)
        return api.post(path, headers=headers, **body)

    with ThreadPoolExecutor(4) as pool:
        answers = [*pool.map(send, [1] * 4), send(1)]
    [(status, *_)] = {(a.status_code, a.headers.get("location"), a.text) for a in answers}
    assert status in (201, 202)
    assert sum("idempotent-replayed" in answer.headers for answer in answers) == 4

    other = send(2)
    assert other.status_code == 422
    assert "was used for a different request" in other.json()["detail"]
    assert count_effects(api, dataset) == before + 1


def test_a_refused_request_does_not_use_up_its_key(api):
    route, headers = f"/v1/datasets/{api.dataset()}/files", {"Idempotency-Key": unique("key")}
    api.problem("POST", route, 422, files=form(("a.npy", b"junk")), headers=headers)
    api.call("POST", route, 201, files=form(("a.npy", npy(UP))), headers=headers)
    too_long = {"Idempotency-Key": "k" * 256}
    refusal = api.problem("POST", route, 422, files=form(("b.npy", npy(UP))), headers=too_long)
    assert "Idempotency-Key" in refusal
