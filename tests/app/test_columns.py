"""Data sets and models know their columns by name, and sequences keep their times."""

import numpy as np
import pytest
from support.processes import unique
from support.service_data import form, npy


def upload(api, name, table, status=201, **fields):
    files = form(("a.csv", table.encode()))
    return api.call("POST", f"/v1/datasets/{name}/files", status, files=files, data=fields)


def stored(api, name, id_):
    return api.call("GET", f"/v1/datasets/{name}/sequences/{id_}")


def test_later_uploads_are_matched_by_name(api):
    name = api.dataset()
    upload(api, name, "id,x,y\na,1,2\n")
    upload(api, name, "id,Y,note,x,z\nb,4,fine,3,NA\n")
    upload(api, name, "id,y,x\nc,6,5\n", columns='{"id": "id", "features": ["y", "x"]}')
    api.call("POST", f"/v1/datasets/{name}/files", 201, files=form(("d", npy(np.eye(1, 2)))))
    frames = [stored(api, name, id_)["frames"] for id_ in "abcd"]
    assert frames == [[[1, 2]], [[3, 4]], [[5, 6]], [[1, 0]]]
    assert "lacks the column 'y'" in upload(api, name, "id,x,z\ne,1,2\n", 422)["detail"]
    assert api.call("GET", f"/v1/datasets/{name}")["columns"] == ["x", "y"]


def test_an_emptied_data_set_forgets_its_columns(api):
    name = api.dataset()
    upload(api, name, "id,x,y\na,1,2\n")
    api.delete(f"/v1/datasets/{name}/sequences/a")
    upload(api, name, "id,z\na,1\n")
    assert api.call("GET", f"/v1/datasets/{name}")["columns"] == ["z"]


def test_a_data_set_without_names_takes_what_it_took_before(api):
    name = api.dataset()
    upload(api, name, "1899,10\n")
    added = upload(api, name, "id,year,count\na,1900,13\na,1901,9\n")
    assert "as that gives the expected width" in added["warnings"][0]
    assert stored(api, name, "a")["frames"] == [[1900, 13], [1901, 9]]
    assert api.call("GET", f"/v1/datasets/{name}")["columns"] is None


def test_a_sequence_keeps_its_times(api):
    name = api.dataset()
    upload(api, name, "id,Date,x\na,2 Mar 2024,2\na,1 Mar 2024,1\nb,5 Mar 2024,3\n")
    upload(api, name, "id,x\nc,4\n")
    first, second, third = (stored(api, name, id_) for id_ in "abc")
    assert (first["frames"], first["times"]) == ([[1], [2]], ["1 Mar 2024", "2 Mar 2024"])
    assert second["times"] == ["5 Mar 2024"] and "times" not in third


def table_of(header):
    """Two labels that differ only in which of x and y is the larger."""
    random, lines = np.random.default_rng(0), [f"id,label,{','.join(header)}"]
    for label, means in {"right": {"x": 3}, "up": {"y": 3}}.items():
        for row in range(12):
            values = (f"{random.normal(means.get(name, 0), 0.3):.2f}" for name in header)
            lines.append(f"{label}{row // 6},{label},{','.join(values)}")
    return "\n".join(lines)


def train(api, header, **request):
    upload(api, name := api.dataset(), table_of(header))
    job = api.submit("trainings", dataset=name, name=unique("model"), **request)
    return api.result(job)["model"]


def classify(api, model, table, status=200):
    files = form(("a.csv", table.encode()))
    answer = api.call("POST", f"/v1/models/{model}/classify", status, files=files)
    return answer["results"][0]["label"] if status == 200 else answer["detail"]


@pytest.fixture(scope="module")
def model(api):
    return train(api, "xy", recipe={"states": 1})


def test_inference_takes_columns_by_name(api, model):
    assert classify(api, model, "y,note,x\n0.1,a,3.1\n0.2,b,2.9\n") == "right"
    assert classify(api, model, "0.1,3.1\n") == "up"
    assert "lacks the column 'x'" in classify(api, model, "y,z\n0.1,3.1\n", 422)
    body = {"sequences": [{"columns": ["y", "x"], "frames": [[0.1, 3.1]]}]}
    answer = api.call("POST", f"/v1/models/{model}/classify", json=body)
    assert answer["results"][0]["label"] == "right"
    assert "Columns" in api.get(f"/ui/models/{model}").text


def test_the_names_travel_with_parameters_and_bundles(api, model):
    parameters = api.call("GET", f"/v1/models/{model}/parameters")
    bundle = form(("a.trellis", api.get(f"/v1/models/{model}/export").content))
    path = f"/v1/models/{unique('copy')}/versions"
    for copy in (api.model(parameters), api.call("POST", path, 201, files=bundle)["model"]):
        version = api.call("GET", f"/v1/models/{copy}")
        assert version["columns"] == version["summary"]["columns"] == ["x", "y"]
    for wrong in (["x"], ["x", "x"], []):
        refusal = api.call("POST", path, 422, json=parameters | {"columns": wrong})
        assert "a name of its own" in refusal["detail"]


def test_an_evaluation_takes_columns_by_name(api, model):
    upload(api, name := api.dataset(), table_of("yzx"))
    result = api.result(api.submit("evaluations", dataset=name, model=model))
    assert result["results"][0]["accuracy"] == 1
    upload(api, name := api.dataset(), table_of("zx"))
    refusal = api.call("POST", "/v1/evaluations", 422, json={"dataset": name, "model": model})
    assert f"data set '{name}' lacks the column 'y'" in refusal["detail"]


def test_training_from_a_base_takes_columns_by_name(api, model):
    child = train(api, "yzx", base=model, recipe={"steps": [{"method": "bw"}]})
    parameters = api.call("GET", f"/v1/models/{child}/parameters")
    assert parameters["columns"] == ["x", "y"]
    assert parameters["classes"]["right"]["states"][0]["means"][0] == pytest.approx([3, 0], abs=0.3)
