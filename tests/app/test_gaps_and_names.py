"""Missing values, named symbols and known states, from the upload to the answer."""

import pandas as pd
from support.processes import unique
from support.service_data import form

from trellis_hmm.app.client import Client


def upload(api, name, text, status=201, file="a.csv", **fields):
    files = form((file, text.encode()))
    return api.call("POST", f"/v1/datasets/{name}/files", status, files=files, data=fields)


def stored(api, name, id_):
    return api.call("GET", f"/v1/datasets/{name}/sequences/{id_}")


def test_missing_values_are_counted_and_come_back_as_null(api):
    name = api.dataset()
    added = upload(api, name, "time,co2,light\n0,400.5,10\n1,,12\n2,410.5,NA\n3,.,NaN\n")
    assert added["n_missing"] == 4
    assert "Found 4 missing values" in added["warnings"][-1]
    assert stored(api, name, "a.csv")["frames"] == [
        [400.5, 10],
        [None, 12],
        [410.5, None],
        [None] * 2,
    ]
    body = {"sequences": [{"id": "b", "frames": [None, [1, None]]}]}
    assert api.call("POST", f"/v1/datasets/{name}/sequences", 201, json=body)["n_missing"] == 3
    assert stored(api, name, "b")["frames"] == [[None, None], [1, None]]


def test_the_client_sends_a_series_of_words_with_its_gaps(api):
    with Client(str(api.base_url)) as client:
        client.upload(name := unique("words"), [pd.Series([None, "up", None, "down"])])
    assert stored(api, name, "sequence-0")["symbols"] == [None, "up", None, "down"]


def trained(api, name, recipe):
    job = api.submit("trainings", dataset=name, name=unique("model"), recipe=recipe)
    return api.result(job)["model"]


def ask(api, model, question, status=200, **sequence):
    body = {"sequences": [sequence]}
    answer = api.call("POST", f"/v1/models/{model}/{question}", status, json=body)
    return answer["results"][0] if status == 200 else answer["detail"]


def test_an_alphabet_grows_and_every_sequence_keeps_its_meaning(api):
    name = api.dataset()
    upload(api, name, ">a\nTTTGN\n", file="a.fasta")
    upload(api, name, "id,symbol\nb,A\nb,T\nb,T\nb,T\n")
    assert "holds named symbols" in upload(api, name, "id,symbol\nc,0\n", 422)["detail"]
    assert api.call("GET", f"/v1/datasets/{name}")["alphabet"] == ["A", "G", "T"]
    assert stored(api, name, "a")["symbols"] == ["T", "T", "T", "G", None]
    model = trained(api, name, {"preset": "regimes", "states": 1})
    forecast = ask(api, model, "forecast?steps=1", symbols=["T", "C", None])
    assert forecast["columns"] == ["A", "G", "T"]
    assert [round(p, 6) for p in forecast["means"][0]] == [0.125, 0.125, 0.75]
    assert "read as missing: 'C'" in forecast["warnings"][0]
    assert "the model's alphabet is" in ask(api, model, "score", 422, symbols=[0, 1])


def test_known_states_are_trained_on_and_scored(api):
    name, is_on = api.dataset(), [t // 10 % 2 for t in range(80)]
    rows = [
        f"{t},{9 * on + t % 3},{('off', 'on')[on] if t % 4 else ''}" for t, on in enumerate(is_on)
    ]
    rows[75] = "75,0,on"  # One of the 15 known test frames is unlike its label.
    upload(api, name, "\n".join(["time,x,lamp", *rows]), columns='{"state": "lamp"}')
    assert stored(api, name, "a.csv")["states"][:2] == [None, "off"]
    model = trained(api, name, "supervised")
    answer = ask(api, model, "posteriors", frames=[[10], None, [10]])
    assert answer["state_names"] == ["off", "on"] and answer["posteriors"][1][1] > 0.9
    request = {"recipes": ["supervised", "regimes"], "protocol": {"kind": "time"}}
    named, paired = api.result(api.submit("evaluations", dataset=name, **request))["results"]
    assert named["frame_accuracy"] == paired["frame_accuracy"] == 14 / 15
    assert "paired" in paired["warnings"][-1]
