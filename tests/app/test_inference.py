import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.processes import unique
from support.service_data import SMALL_RECIPE, UP, form, hum, npy, two_state_hmm, zip_of

BOTH = {"sequences": [{"id": "rise", "frames": UP}, {"frames": UP[::-1]}]}


@pytest.fixture(scope="module")
def hum_model(api):
    name = api.dataset()
    pitches = {"low": 110, "high": 220}
    hums = {f"{label}/{i}.wav": hum(f + i, i) for label, f in pitches.items() for i in range(4)}
    api.call("POST", f"/v1/datasets/{name}/files", 201, files=form(("hums.zip", zip_of(hums))))
    return api.result(api.submit("trainings", name=name, dataset=name, recipe=SMALL_RECIPE))[
        "model"
    ]


def test_answers_keep_the_order_and_name_the_exact_version(api, ramp_model):
    route = f"/v1/models/{ramp_model.partition('@')[0]}"
    answer = api.call("POST", f"{route}/classify", json=BOTH)
    assert answer["model"] == ramp_model
    assert [(r["id"], r["label"]) for r in answer["results"]] == [("rise", "up"), ("1", "down")]
    assert sum(answer["results"][0]["probabilities"].values()) == pytest.approx(1)
    path = api.call("POST", f"{route}/decode", json=BOTH)["results"][0]
    assert path["states"] == [0, 0, 1, 1, 1]
    assert path["log_probability"] == pytest.approx(np.log(0.9 * 0.1) - 5 * np.log(2 * np.pi))
    assert (
        api.call("POST", f"{route}/decode?label=down", json=BOTH)["results"][0]["label"] == "down"
    )


def test_json_forms_and_bare_files_score_alike(api, ramp_model):
    requests = [
        {"json": {"sequences": [{"frames": UP}]}},
        {"files": form(("up.npy", npy(UP)))},
        {"content": npy(UP)},
        {"content": "0,0\n0,0\n4,4\n4,4\n4,4\n", "headers": {"content-type": "text/csv"}},
    ]
    answers = [api.call("POST", f"/v1/models/{ramp_model}/score", **r) for r in requests]
    first, *others = [answer["results"][0]["log_likelihoods"] for answer in answers]
    assert others == [pytest.approx(first)] * 3


def test_an_impossible_sequence_scores_null(api):
    hmm = {"start": [1], "transitions": [[1]], "states": [{"probabilities": [1, 0]}]}
    route = f"/v1/models/{api.model({'classes': {'zeros': hmm}})}"
    body = {"sequences": [{"symbols": [0, 1]}]}
    [scores] = api.call("POST", f"{route}/score", json=body)["results"]
    assert scores["log_likelihoods"] == {"zeros": None}
    for question in ("classify", "classify?format=csv", "decode", "decode?format=mlf"):
        assert api.post(f"{route}/{question}", json=body).status_code == 200


def test_the_wrong_kind_of_input_is_refused(api, ramp_model):
    route = f"/v1/models/{ramp_model}/classify"
    assert "a.wav" in api.problem("POST", route, 422, files=form(("a.wav", hum(110))))
    wide = {"sequences": [{"id": "wide", "frames": [[0, 0, 0]]}]}
    assert "wide" in api.problem("POST", route, 422, json=wide)


def test_different_clips_under_one_name_get_their_own_answers(api, hum_model):
    def label(hertz):
        files = form(("clip.wav", hum(hertz, seed=9)))
        return api.call("POST", f"/v1/emotion?model={hum_model}", files=files)["results"][0][
            "label"
        ]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(label, [112, 221] * 6)) == ["low", "high"] * 6


def test_the_default_emotion_model_is_an_alias(api, hum_model):
    assert api.call("POST", "/v1/emotion", content=hum(112))["model"] == "emotion-starter@1"
    bundle = api.get(f"/v1/models/{hum_model}/export").content
    api.call("POST", "/v1/models/emotion/versions", 201, files=form(("hums.trellis", bundle)))
    api.call("PUT", "/v1/models/emotion/aliases/default", json={"version": 1})
    answer = api.call("POST", "/v1/emotion", content=hum(112))
    assert (answer["model"], answer["results"][0]["label"]) == ("emotion@1", "low")


def test_predictions_as_csv_hold_no_formulas(api):
    model = api.model({"classes": {"=cmd()": two_state_hmm(0, 4)}}, unique("sheet"))
    body = {"sequences": [{"id": "@sum", "frames": UP}]}
    response = api.post(f"/v1/models/{model}/classify?format=csv", json=body)
    header, row = csv.reader(response.content.decode("utf-8-sig").splitlines())
    assert header == ["id", "label", "p(=cmd())", "warnings"]
    assert row[:3] == ["'@sum", "'=cmd()", "1.0"]
    assert response.headers["trellis-model"] == model


def test_alignments_as_mlf_and_textgrid(api, ramp_model, hum_model):
    route = f"/v1/models/{ramp_model}/decode"
    mlf = api.post(f"{route}?format=mlf&frame_seconds=0.02", json=BOTH).text.splitlines()
    assert mlf[:4] == ["#!MLF!#", '"*/rise.lab"', "0 400000 s0 up", "400000 1000000 s1"]
    assert "one sequence" in api.problem("POST", f"{route}?format=textgrid", 422, json=BOTH)
    textgrid = api.post(f"/v1/models/{hum_model}/decode?format=textgrid", content=hum(112)).text
    assert 'text = "low"' in textgrid


def test_samples_are_seeded_and_like_their_label(api, ramp_model):
    route, request = f"/v1/models/{ramp_model}", {"label": "down", "count": 3, "length": 40}
    samples = api.call("POST", f"{route}/sample", json=request)["results"]
    assert api.call("POST", f"{route}/sample", json=request)["results"] == samples
    body = {"sequences": [{"frames": sample["frames"]} for sample in samples]}
    results = api.call("POST", f"{route}/classify", json=body)["results"]
    assert [result["label"] for result in results] == ["down"] * 3
