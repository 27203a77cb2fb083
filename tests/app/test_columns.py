"""Data sets and models know their columns by name, and sequences keep their times."""

import numpy as np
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
