from urllib.parse import quote

import numpy as np
from support.service_data import UP, form, hum, npy, ramps, zip_of


def test_sequences_are_counted_paged_and_read_back(api):
    sequences = ramps()
    name = api.dataset(sequences)
    dataset = api.call("GET", f"/v1/datasets/{name}")
    assert (dataset["n_sequences"], dataset["labels"]) == (12, {"down": 6, "up": 6})
    listed, address = [], f"/v1/datasets/{name}/sequences?limit=4&label=down"
    while address:
        page = api.call("GET", address)
        listed, address = listed + page["items"], page["next"]
    assert [item["id"] for item in listed] == [s["id"] for s in sequences[1::2]]
    stored = api.call("GET", f"/v1/datasets/{name}/sequences/ramp-0-3")
    assert stored.items() >= sequences[3].items()


def test_text_stays_text(api):
    id_, label = "a/b c/50%?'; --é.npy", "<b>=1+1</b>"
    name = api.dataset([{"id": id_, "label": f" {label} ", "speaker": 3, "symbols": [0, 2]}])
    address = f"/v1/datasets/{name}/sequences/{quote(id_)}"
    stored = api.call("GET", address)
    assert (stored["label"], stored["speaker"], stored["symbols"]) == (label, "3", [0, 2])
    assert "frames" not in stored
    api.call("DELETE", address, 204)
    assert "has no sequence" in api.problem("GET", address, 404)
    assert "U+0000" in api.problem("GET", f"/v1/datasets/{name}/sequences?label=%00", 422)


def test_names_are_unique_until_deleted(api):
    name = api.dataset()
    assert name in api.problem("POST", "/v1/datasets", 409, json={"name": name})
    assert name in [item["name"] for item in api.call("GET", "/v1/datasets?limit=10000")["items"]]
    api.call("DELETE", f"/v1/datasets/{name}", 204)
    assert name in api.problem("POST", f"/v1/datasets/{name}/files", 404, files=form(("a", b"a")))
    assert "is not a name" in api.problem("POST", "/v1/datasets", 422, json={"name": "../x"})


def test_a_zip_of_audio_is_labelled_by_folder(api):
    name = api.dataset()
    files = form(("hums.zip", zip_of({"low/1.wav": hum(110), "high/1.wav": hum(220)})))
    answer = api.call(
        "POST", f"/v1/datasets/{name}/files", 201, files=files, data={"split": "test"}
    )
    assert answer == {"added": 2, "n_missing": 0, "warnings": []}
    dataset = api.call("GET", f"/v1/datasets/{name}")
    assert dataset["labels"] == {"high": 1, "low": 1}
    assert (dataset["kind"], dataset["seconds"], dataset["splits"]) == ("audio", 1, {"test": 2})
    assert "already in" in api.problem("POST", f"/v1/datasets/{name}/files", 409, files=files)
    frames = {"sequences": [{"frames": UP}]}
    assert "holds audio" in api.problem("POST", f"/v1/datasets/{name}/sequences", 422, json=frames)


def test_many_files_beyond_the_memory_spool_arrive_intact(api):
    name = api.dataset()
    files = form(*((f"{i}.npy", npy(np.full((200, 2), i))) for i in range(1200)))
    assert api.call("POST", f"/v1/datasets/{name}/files", 201, files=files)["added"] == 1200
    for i in (0, 700, 1199):
        assert api.call("GET", f"/v1/datasets/{name}/sequences/{i}.npy")["frames"] == [[i, i]] * 200


def test_one_bad_file_keeps_the_whole_upload_out(api):
    name = api.dataset()
    files = form(("good.wav", hum(110)), ("empty.wav", b""))
    assert "empty.wav" in api.problem("POST", f"/v1/datasets/{name}/files", 422, files=files)
    assert api.call("GET", f"/v1/datasets/{name}")["n_sequences"] == 0
