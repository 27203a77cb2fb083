import gzip
import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from support.processes import PATIENCE, unique
from support.service_data import SMALL_RECIPE, UP, form, hum, two_state_hmm

from trellis_hmm.app.oip import wire
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import TooLarge

FRAMES = {"name": "frames", "shape": [5, 2], "datatype": "FP32"}
RAW = np.array(UP, "<f4").tobytes()


def infer(api, ref, tensor, raw=b"", headers=(), **request):
    text = json.dumps({"inputs": [tensor], **request}).encode()
    length = {wire.JSON_LENGTH: str(len(text))} if raw else {}
    return api.post(f"/v2/models/{ref}/infer", content=text + raw, headers=length | dict(headers))


def binary(raw, **tensor):
    return FRAMES | {"parameters": {"binary_data_size": len(raw)}} | tensor, raw


def test_tritonclient_at_its_defaults(api):
    # Enough labels that the answer is worth compressing.
    others = {f"other {index}": two_state_hmm(4, index / 100) for index in range(80)}
    ref = api.model({"classes": {"↑": two_state_hmm(0, 4), **others}})
    script = Path(__file__).parents[1] / "support" / "triton_user.py"
    address, name = api.base_url.netloc.decode(), ref.partition("@")[0]
    command = [sys.executable, "-P", script, address, name, json.dumps(UP)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, run.stderr
    seen = json.loads(run.stdout)

    body = {"sequences": [{"frames": UP}]}
    expected = api.call("POST", f"/v1/models/{ref}/classify", json=body)["results"][0]
    assert (seen["health"], seen["ready"]) == ([True, True], [True, False])
    assert "binary_tensor_data" in seen["server"]["extensions"]
    assert seen["model"]["inputs"] == [{"name": "frames", "datatype": "FP32", "shape": [-1, 2]}]
    assert seen["model"]["versions"] == ["1"]
    assert json.loads(seen["model"]["parameters"]["labels"]) == list(expected["probabilities"])
    for answer in seen["answers"]:
        assert answer["label"] == "↑"
        assert answer["probabilities"] == pytest.approx(list(expected["probabilities"].values()))
    assert seen["label only"] == {"label": "↑", "probabilities": None}
    assert "takes frames of dimension 2" in seen["too narrow"]


@pytest.mark.parametrize(
    ("tensor", "raw"),
    [
        (FRAMES | {"data": UP}, b""),
        (FRAMES | {"data": np.ravel(UP).tolist(), "shape": [1, 5, 2]}, b""),
        binary(np.array(UP, "<f2").tobytes(), datatype="FP16"),
        binary(np.array(UP, "<u2").tobytes(), datatype="UINT16"),
    ],
)
def test_every_form_of_tensor(api, ramp_model, tensor, raw):
    answer = infer(api, ramp_model, tensor, raw, id="mine").json()
    assert (answer["id"], answer["model_version"]) == ("mine", "1")
    assert answer["outputs"][0]["data"] == ["up"]


def test_named_symbols_are_words(api):
    def hmm(share):
        return {
            "start": [1],
            "transitions": [[1]],
            "states": [{"probabilities": [share, 1 - share]}],
        }

    ref = api.model({"classes": {"dry": hmm(0.9), "wet": hmm(0.1)}, "alphabet": ["☀", "rain"]})
    [tensor] = api.get(f"/v2/models/{ref.partition('@')[0]}").json()["inputs"]
    tensor, raw = tensor | {"shape": [2]}, 2 * (struct.pack("<I", 3) + "☀".encode())
    for given in [(tensor | {"data": ["☀", "☀"]}, b""), binary(raw, **tensor)]:
        answer = infer(api, ref, *given).json()
        assert answer["outputs"][1]["data"] == pytest.approx([81 / 82, 1 / 82])
    for spoilt in (raw[:-1], raw + b"x", raw[:7]):
        assert "does not fit" in infer(api, ref, *binary(spoilt, **tensor)).json()["error"]


def test_symbols_and_an_impossible_sequence(api):
    hmm = {"start": [1], "transitions": [[1]], "states": [{"probabilities": [1, 0]}]}
    ref = api.model({"classes": {"zeros": hmm}})
    tensor = {"name": "symbols", "shape": [2], "datatype": "INT64"}
    assert infer(api, ref, tensor | {"data": [0, 0]}).json()["outputs"][0]["data"] == ["zeros"]
    impossible = infer(api, ref, tensor | {"data": [0, 1]}).json()
    assert [output["data"] for output in impossible["outputs"]] == [[""], [0]]
    assert "no path" in impossible["parameters"]["warnings"]


def test_audio(api):
    dataset, name = api.dataset(), unique("hums")
    for label, hertz in [("low", 120), ("high", 330)]:
        clips = form(*((f"{label}{seed}.wav", hum(hertz, seed)) for seed in range(3)))
        api.call("POST", f"/v1/datasets/{dataset}/files", 201, files=clips, data={"label": label})
    api.result(api.submit("trainings", name=name, dataset=dataset, recipe=SMALL_RECIPE))
    clip, audio = hum(330, 9), {"name": "audio", "datatype": "BYTES", "shape": [1]}
    answer = infer(api, name, *binary(struct.pack("<I", len(clip)) + clip, **audio)).json()
    assert answer["outputs"][0]["data"] == ["high"]
    assert "holds a whole file" in infer(api, name, *binary(clip, **audio)).json()["error"]


@pytest.mark.parametrize(
    ("tensor", "raw", "more", "expected"),
    [
        (FRAMES, b"", {}, "either data or"),
        (FRAMES | {"name": "x", "data": UP}, b"", {}, "one input, frames, but got 'x'"),
        (FRAMES | {"data": UP[1:]}, b"", {}, "has shape [5, 2], but its data [4, 2]"),
        (FRAMES | {"data": [[0], [0, 1]]}, b"", {}, "differ in length"),
        (FRAMES | {"data": ["1"] * 10}, b"", {}, "real numbers"),
        (FRAMES | {"data": [], "shape": [0, 2**40, 2**40]}, b"", {}, "is empty"),
        (FRAMES | {"data": UP, "shape": [-1, 2]}, b"", {}, "inputs[0].shape[0]"),
        (FRAMES | {"data": UP, "datatype": "BYTES"}, b"", {}, "numeric datatype"),
        (*binary(RAW[4:]), {}, "takes 40 bytes, not 36"),
        (*binary(RAW, shape=[2**40, 2**40]), {}, "bytes, not 40"),
        (binary(RAW)[0], RAW + b"!", {}, "but 41 follow"),
        (*binary(np.full(10, np.inf, "<f4").tobytes()), {}, "frame 0, column 0 is inf"),
        (*binary(RAW), {"outputs": [{"name": "logits"}]}, "no output 'logits'"),
        (*binary(RAW), {"headers": {wire.JSON_LENGTH: "9999"}}, "is '9999', but the body has"),
        (*binary(RAW), {"headers": {"Content-Encoding": "gzip"}}, "not valid gzip"),
    ],
)
def test_bad_requests_get_the_protocols_error(api, ramp_model, tensor, raw, more, expected):
    response = infer(api, ramp_model, tensor, raw, **more)
    assert response.status_code == 400
    assert expected in response.json()["error"]


def test_what_is_missing_gets_the_protocols_error(api):
    assert api.call("GET", "/v2/models/absent", 404) == {"error": "there is no model 'absent'"}
    assert list(api.call("GET", "/v2/repository", 404)) == ["error"]


@pytest.mark.parametrize(
    ("name", "compress"), [("gzip", gzip.compress), ("deflate", zlib.compress)]
)
def test_inflating_stops_at_the_limit(name, compress):
    with pytest.raises(TooLarge, match="1,001 bytes"):
        wire.unpack(compress(bytes(10**6)), {"content-encoding": name}, Limits(json_bytes=1000))
