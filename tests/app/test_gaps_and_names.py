"""Missing values, named symbols and known states, from the upload to the answer."""

from support.service_data import form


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
    assert stored(api, name, "a")["frames"] == [[400.5, 10], [None, 12], [410.5, None], [None] * 2]
    body = {"sequences": [{"id": "b", "frames": [None, [1, None]]}]}
    assert api.call("POST", f"/v1/datasets/{name}/sequences", 201, json=body)["n_missing"] == 3
    assert stored(api, name, "b")["frames"] == [[None, None], [1, None]]
