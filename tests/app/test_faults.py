"""Things that go wrong in the middle of a request."""

import os
import socket

import numpy as np
import psutil
import pytest
from support.processes import serving
from support.service_data import UP, form, npy


def test_an_upload_that_is_cut_off_stores_nothing(api):
    name = api.dataset()
    part = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.npy"\r\n\r\n'
    head = (
        f"POST /v1/datasets/{name}/files HTTP/1.1\r\nHost: {api.base_url.host}\r\n"
        "Content-Type: multipart/form-data; boundary=b\r\nContent-Length: 100000\r\n\r\n"
    )
    with socket.create_connection((api.base_url.host, api.base_url.port)) as connection:
        connection.sendall(head.encode() + part + npy(UP) + b"\r\n" + part)
    api.call("POST", f"/v1/datasets/{name}/files", 201, files=form(("a.npy", npy(UP))))
    assert api.call("GET", f"/v1/datasets/{name}")["n_sequences"] == 1


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="limits another process's file size")
def test_a_full_disk_is_a_503_that_passes(tmp_path):
    with serving(tmp_path, "--no-worker") as (server, api):
        route = f"/v1/datasets/{api.dataset()}/files"
        process = psutil.Process(server.process.pid)
        usual = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (1_000_000, usual[1]))
        for n_values, cause in [(500_000, "could not hold"), (150_000, "storage failed to write")]:
            files = form(("big.npy", npy(np.ones((n_values // 2, 2)))))
            assert cause in api.problem("POST", route, 503, files=files)
        assert list(tmp_path.rglob("*.pack")) == []
        long_rows = {"sequences": [{"frames": UP, "transcript": "word " * 30_000}] * 10}
        rows_route = route.replace("/files", "/sequences")
        assert "the database failed" in api.problem("POST", rows_route, 503, json=long_rows)
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
        assert api.call("GET", rows_route)["items"] == []
        assert api.call("POST", route, 201, files=files)["added"] == 1
