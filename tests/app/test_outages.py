"""The server, or what it stands on, fails and comes back."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import numpy as np
import psycopg
import pytest
from support.backends import postgres_database
from support.half_sent import half_sent_upload
from support.processes import COMMAND, PATIENCE, environment, eventually, serving
from support.service_data import RAMP_PARAMETERS, SMALL_RECIPE, UP, form, npy, ramps

from trellis_hmm.core.registry.storage.database import Database, sqlite_url

FILES = form(("a.npy", npy(UP)))
QUESTION = {"sequences": [{"frames": UP}]}


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """A server whose jobs stay queued, and the folder of its blobs."""
    folder = tmp_path_factory.mktemp("idle")
    with serving(folder, "--no-worker", stall_seconds=5) as (_, api):
        yield api, folder / "trellis-data" / "blobs"


def test_a_corrupt_blob_is_named_and_works_again_once_it_is_put_back(idle):
    api, blobs = idle
    others = set(blobs.rglob("*"))
    model, dataset = api.model(RAMP_PARAMETERS), api.dataset([{"id": "a", "frames": UP}])
    for pattern, request, options in [
        ("*.trellis", ("POST", f"/v1/models/{model}/classify"), {"json": QUESTION}),
        ("*.pack", ("GET", f"/v1/datasets/{dataset}/sequences/a"), {}),
    ]:
        [blob] = set(blobs.rglob(pattern)) - others
        intact = blob.read_bytes()
        blob.write_bytes(intact[:-1] + bytes([intact[-1] ^ 1]))
        assert f"{blob.name} fails its checksum" in api.problem(*request, 503, **options)
        blob.write_bytes(intact)
        api.call(*request, **options)


def test_what_a_job_uses_cannot_be_deleted_until_it_ends(idle):
    api, _ = idle
    model, dataset = api.model(RAMP_PARAMETERS), api.dataset(ramps())
    job = api.submit("evaluations", dataset=dataset, model=model)
    paths = [f"datasets/{dataset}/sequences/ramp-0-0", f"datasets/{dataset}", f"models/{model}"]
    for path in paths:
        assert f"in use by job {job}" in api.problem("DELETE", f"/v1/{path}", 409)
    api.call("POST", f"/v1/jobs/{job}/cancel")
    for path in paths:
        api.call("DELETE", f"/v1/{path}", 204)


@pytest.mark.slow
def test_a_silent_client_loses_its_place(idle):
    api, _ = idle
    with half_sent_upload(api, api.dataset(), "a") as upload:
        assert upload.status() == 408


@pytest.mark.slow
def test_a_server_killed_mid_upload_keeps_nothing_of_it(tmp_path):
    home, retry = tmp_path / "trellis-data", {"files": FILES, "headers": {"Idempotency-Key": "k"}}
    with serving(tmp_path, "--no-worker") as (server, api):
        dataset = api.dataset()
        route = f"/v1/datasets/{dataset}/files"
        # One upload is still arriving. The other has its blob, and waits for our lock on the rows.
        with (
            half_sent_upload(api, dataset, "big", np.ones((500_000, 2))),
            closing(Database(sqlite_url(home / "registry.db"))) as database,
            ThreadPoolExecutor() as pool,
            database.writing() as session,
        ):
            session.connection()
            cut_off = pool.submit(api.post, route, **retry)
            [orphan] = eventually(lambda: list(home.rglob("*.pack")), "the blob")
            server.stop(signal.SIGKILL)
        assert isinstance(cut_off.exception(), httpx.TransportError)

    assert list((home / "scratch").iterdir()) == []
    with serving(tmp_path, "--no-worker") as (_, api):
        assert api.call("GET", f"/v1/datasets/{dataset}")["n_sequences"] == 0
        assert api.call("POST", route, 201, **retry)["added"] == 1
        clean = [COMMAND, "clean", "--hours", "0"]
        subprocess.run(clean, cwd=tmp_path, env=environment(), check=True, timeout=PATIENCE)
        assert not orphan.exists()
        assert api.call("GET", f"/v1/datasets/{dataset}/sequences/a.npy")["frames"] == UP


@pytest.mark.slow
def test_the_service_outlasts_a_database_outage(tmp_path):
    key = "k" * 48
    with (
        postgres_database() as url,
        psycopg.connect(os.environ["TRELLIS_TEST_POSTGRES_URL"], autocommit=True) as admin,
        serving(tmp_path, database_url=url, first_key=key) as (server, api),
        ThreadPoolExecutor() as pool,
    ):
        api.headers["Authorization"] = f"Bearer {key}"
        name, dataset = httpx.URL(url).path.lstrip("/"), api.dataset(ramps())
        route = f"/v1/datasets/{dataset}/files"
        sessions = f"FROM pg_stat_activity WHERE datname = '{name}'"
        blocked = f"SELECT 1 {sessions} AND wait_event_type = 'Lock'"

        with closing(psycopg.connect(url)) as obstacle:
            obstacle.execute("LOCK TABLE sequences IN SHARE MODE")
            cut_off = pool.submit(api.problem, "POST", route, 503, files=FILES)
            eventually(lambda: admin.execute(blocked).fetchone(), "the upload's transaction")
            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
            others = f"{sessions} AND pid <> {obstacle.info.backend_pid}"
            admin.execute(f"SELECT pg_terminate_backend(pid, 60000) {others}")
            assert "the database failed" in cut_off.result()

        assert api.get("/v1/models").headers["retry-after"]
        api.call("GET", "/healthz")
        api.problem("GET", "/readyz", 503)
        assert "trellis_database_up 0.0" in api.get("/metrics").text

        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        api.call("GET", "/readyz")
        assert api.call("GET", f"/v1/datasets/{dataset}")["n_sequences"] == len(ramps())
        job = api.submit("trainings", name="m", dataset=dataset, recipe=SMALL_RECIPE)
        assert api.result(job)["model"] == "m@1"
        api.call("POST", route, 201, files=FILES)
        assert "Traceback" not in server.log
