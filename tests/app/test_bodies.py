"""Whatever a body holds, the answer is the right result or a problem that names the place."""

import json

import pytest
from support.processes import serving
from support.service_data import RAMP_PARAMETERS, UP, form, npy

JSON = {"content-type": "application/json"}
FORM = {"content-type": "multipart/form-data; boundary=b"}
PART = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.npy"\r\n\r\n' + npy(UP)


@pytest.fixture(scope="module")
def empty(api):
    name = api.dataset()
    yield f"/v1/datasets/{name}"
    assert api.call("GET", f"/v1/datasets/{name}")["n_sequences"] == 0


@pytest.mark.parametrize(
    ("sequence", "expected"),
    [
        (
            '{"id": "x", "frames": [[0, 0], [0, Infinity]]}',
            "sequences[1] (id 'x'): frame 1, column 1",
        ),
        ('{"frames": [[0, 1e999]]}', "sequences[1]: frame 0, column 1 is inf"),
        ('{"id": "x", "frames": [[0, true]]}', "sequences[1].frames[0][1] (id 'x') should be"),
        ('{"frames": [[0, "1"]]}', "frames[0][1] should be a valid number"),
        ('{"frames": [[0, true]]}', "frames[0][1] should be a valid number"),
        ('{"frames": [[0, 0], [0]]}', "frame 1 has 1 values"),
        ('{"frames": [0, 0]}', "frames[0] should be a valid list"),
        ('{"frames": []}', "sequences[1] is empty"),
        (f'{{"frames": [[0, {10**400}]]}}', "frames[0][1]"),
        (f'{{"frames": [[0, {"9" * 5000}]]}}', "digits"),
        ('{"symbols": [1, -1]}', "position 1"),
        ('{"symbols": [1], "frames": [[0, 0]]}', "either frames or symbols"),
        ('{"frames": [[0, 0]], "lable": "a"}', "sequences[1].lable is not a known field"),
        ('{"frames": [[0, 0]], "\\ud800": 1}', "sequences[1]"),
        ('{"frames": [[0, 0]], "label": "a\\u0000b"}', "sequences[1].label"),
        ('{"frames": [[0, 0]], "id": "\\ud800"}', "sequences[1].id"),
        ('{"frames": [[0, 0]], "weight": -1}', "weight should be greater than 0"),
        ('{"frames": [[0, 0]], "weight": NaN}', "sequences[1].weight"),
        ('{"frames": [[0, 0]], "frames": [[1, 1]]}', "'frames' appears twice"),
        ('{"frames": [[0, 0]],}', "line 1, column"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_sequence_is_named(api, empty, ramp_model, sequence, expected):
    body = f'{{"sequences": [{{"frames": [[0, 0]]}}, {sequence}]}}'
    for route in (f"{empty}/sequences", f"/v1/models/{ramp_model}/score"):
        assert expected in api.problem("POST", route, 422, content=body, headers=JSON)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_json_is_read_however_windows_saved_it(api, ramp_model, encoding):
    body = json.dumps({"sequences": [{"id": "größe", "frames": UP}]}, ensure_ascii=False)
    for headers in (JSON, {"content-type": "application/x-www-form-urlencoded"}):
        request = {"content": body.encode(encoding), "headers": headers}
        [result] = api.call("POST", f"/v1/models/{ramp_model}/classify", **request)["results"]
        assert (result["id"], result["label"]) == ("größe", "up")


@pytest.mark.parametrize(
    ("route", "request_", "status", "expected"),
    [
        ("sequences", {"content": "[" * 100_000, "headers": JSON}, 413, "nesting"),
        ("sequences", {"content": "[]", "headers": JSON}, 422, "the body should be an object"),
        ("sequences", {"headers": JSON}, 422, "no body"),
        ("sequences", {"data": {"a": "b"}}, 415, "curl --json"),
        ("files", {"json": {}}, 415, "curl -F"),
        ("files", {"files": {"file": b"a"}}, 422, "'file' is not a known form field; use files"),
        ("files", {"files": {"files": (None, "a.wav")}}, 422, "put @ before the path"),
        ("files", {"files": {"label": (None, "a")}}, 422, "holds no file"),
        ("files", {"files": form(("a", b"a")), "data": {"label": ["a", "b"]}}, 422, "twice"),
        ("files", {"content": PART + b"\r\n" + PART, "headers": FORM}, 422, "closing boundary"),
        ("files", {"content": b"--b\r\n\0", "headers": FORM}, 422, "malformed"),
        ("files", {"headers": {"content-type": "multipart/form-data"}}, 422, "boundary"),
    ],
)
def test_a_misshapen_body_is_explained(api, empty, route, request_, status, expected):
    assert expected in api.problem("POST", f"{empty}/{route}", status, **request_)


def test_unknown_routes_and_bad_parameters_are_problems(api):
    assert "GET /v1/nothing" in api.problem("GET", "/v1/nothing", 404)
    assert "PUT /v1/datasets" in api.problem("PUT", "/v1/datasets", 405)
    assert "query parameter limit" in api.problem("GET", "/v1/models?limit=0", 422)


def test_limits_are_enforced_and_name_their_setting(tmp_path):
    limits = {"json_bytes": 2000, "upload_bytes": 5000, "files": 2, "frames": 4}
    settings = {f"limits__{name}": value for name, value in limits.items()}
    with serving(tmp_path, "--no-worker", **settings) as (_, api):
        route = f"/v1/models/{api.model(RAMP_PARAMETERS)}/score"
        for limit, request in [
            ("JSON_BYTES", {"content": " " * 2001, "headers": JSON}),
            ("JSON_BYTES", {"content": iter([b" " * 1500] * 2), "headers": JSON}),
            ("UPLOAD_BYTES", {"files": form(("a.wav", bytes(3_000_000)))}),
            ("FILES", {"files": form(*[("a.npy", npy([[0, 0]]))] * 3)}),
            ("FRAMES", {"json": {"sequences": [{"frames": UP}]}}),
        ]:
            assert f"TRELLIS_LIMITS__{limit}" in api.problem("POST", route, 413, **request)
