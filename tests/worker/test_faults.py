"""Real workers, and what may go wrong around them."""

import os
from contextlib import ExitStack, contextmanager

import psycopg
import pytest
from sqlalchemy import make_url
from support.backends import free_port, postgres_database, redis_server
from support.jobs import (
    ROUNDING,
    assert_as_in_the_library,
    await_end,
    baum_welch,
    opened,
    parts_of,
    submit_comparison,
    submit_one_model,
)
from support.processes import eventually, running, serving
from support.registries import add_ramps, stored_files, submit
from support.service_data import ENDLESS_RECIPE, RAMP_PARAMETERS, UP, ramps

SOME_SECONDS = baum_welch(300, states=40, topology="ergodic", candidates=1)
# With so long a lease, only a prompt recovery can pass.
WORKER = {"concurrency": 1, "threads": 1, "checkpoint_seconds": 0.1, "lease_seconds": 3600}
SPREADING = WORKER | {"spread_seconds": 0}


def await_checkpoint(registry):
    eventually(lambda: stored_files(registry, "*.checkpoint0"), "a second checkpoint")


def kill_pool_process(command):
    [slot] = command.slots
    slot.kill()


@pytest.mark.slow
def test_a_killed_job_goes_on_from_its_checkpoint_to_one_identical_version(tmp_path):
    with opened(tmp_path) as (registry, broker):
        job_id = submit_one_model(registry, SOME_SECONDS, length=400)
        broker.announce(job_id)
        with running(tmp_path, "worker", **WORKER) as worker:
            await_checkpoint(registry)
            kill_pool_process(worker)
            await_end(registry, job_id)
            assert "goes on from checkpoint" in worker.log
            files = registry.settings.data_dir / "blobs" / "jobs" / job_id
            eventually(lambda: not files.exists(), "the clearing up")
        assert registry.versions.load("one").ref == "one@1"
        assert registry.jobs.get(job_id).attempt == 2
        assert_as_in_the_library(registry, job_id)


@pytest.mark.slow
def test_two_workers_share_jobs_despite_repeated_messages_a_kill_and_a_cancellation(tmp_path):
    with opened(tmp_path) as (registry, broker), ExitStack() as stack:
        workers = [stack.enter_context(running(tmp_path, "worker", **SPREADING)) for _ in range(2)]
        eventually(lambda: registry.workers.width() == 2, "both workers")
        add_ramps(registry)
        endless = submit(
            registry, name="endless", recipe=ENDLESS_RECIPE | {"states": 20, "restarts": 1000}
        )
        broker.announce(endless)

        def busy_attempts():
            parts = parts_of(registry, endless)
            return sorted(part.attempt for part in parts if part.state == "running")

        eventually(lambda: busy_attempts() == [1, 1], "a label on each worker")
        eventually(lambda: "bw" in (registry.jobs.get(endless).stage or ""), "a part's progress")
        kill_pool_process(workers[0])
        eventually(lambda: busy_attempts() == [1, 2], "the lost part to start again")
        registry.jobs.cancel(endless)  # Unless both parts stop, no other job can run.

        rivals = [submit(registry) for _ in range(2)]
        comparison, sharded = submit_comparison(registry), submit_one_model(registry, baum_welch(3))
        for job_id in [*rivals, comparison, sharded] * 2:
            broker.announce(job_id)
        await_end(registry, *rivals, comparison, sharded)
        refs = {registry.jobs.get(job_id).result["model"] for job_id in rivals}
        assert refs == {"ramp@1", "ramp@2"}
        assert len(registry.blobs.under("models")) == 3
        for job_id in [*rivals, comparison]:
            assert_as_in_the_library(registry, job_id)
        assert_as_in_the_library(registry, sharded, tolerance=ROUNDING)
        assert "Traceback" not in workers[1].log


@pytest.mark.slow
def test_redis_dies_in_a_chord_and_comes_back_empty(tmp_path):
    port = free_port()
    url = f"redis://127.0.0.1:{port}/0"
    with ExitStack() as stack:
        with redis_server(port, tmp_path):
            registry, broker = stack.enter_context(opened(tmp_path, broker_url=url))
            worker = stack.enter_context(running(tmp_path, "worker", broker_url=url, **SPREADING))
            _, api = stack.enter_context(serving(tmp_path, broker_url=url, **SPREADING))
            eventually(lambda: registry.workers.width() == 2, "both workers")
            sharded = submit_one_model(registry, baum_welch(40))
            broker.announce(sharded)
            eventually(lambda: parts_of(registry, sharded), "the first round")

        accepted = api.submit("trainings", name="late", dataset="unlabelled", recipe=baum_welch(1))
        path = f"/v1/models/{api.model(RAMP_PARAMETERS)}/classify"
        answer = api.call("POST", path, json={"sequences": [{"frames": UP}]})
        assert answer["results"][0]["label"] == "up"
        worker.await_log("jobs are held up")
        assert [api.job(job_id)["state"] for job_id in (sharded, accepted)] == ["running", "queued"]

        with redis_server(port, tmp_path):
            assert api.result(accepted)["model"] == "late@1"
            assert api.result(sharded)["model"] == "one@1"
        assert_as_in_the_library(registry, sharded, tolerance=ROUNDING)


@contextmanager
def cut_off(database_url):
    """Ends the connections to that one database, and refuses new ones."""
    url = make_url(database_url)
    with psycopg.connect(os.environ["TRELLIS_TEST_POSTGRES_URL"], autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {url.database} ALLOW_CONNECTIONS false")
        admin.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s",
            [url.database],
        )
        yield
        admin.execute(f"ALTER DATABASE {url.database} ALLOW_CONNECTIONS true")


def test_the_database_is_away_from_the_middle_of_a_job_until_after_its_end(tmp_path):
    with postgres_database() as url, opened(tmp_path, url) as (registry, broker):
        job_id = submit_one_model(registry, SOME_SECONDS, length=400)
        broker.announce(job_id)
        with running(
            tmp_path, "worker", database_url=url, **WORKER | {"lease_seconds": 30}
        ) as worker:
            await_checkpoint(registry)
            with cut_off(url):
                worker.await_log("missed a heartbeat")
                worker.await_log("waits for the database")
            await_end(registry, job_id)
            assert "Traceback" not in worker.log
        assert registry.versions.load("one").ref == "one@1"
        assert_as_in_the_library(registry, job_id)


@pytest.mark.slow
def test_the_service_outlasts_a_database_that_is_read_only_for_a_while(tmp_path):
    with (
        postgres_database() as url,
        psycopg.connect(os.environ["TRELLIS_TEST_POSTGRES_URL"], autocommit=True) as admin,
        serving(tmp_path, database_url=url) as (server, api),
    ):
        name, dataset = make_url(url).database, api.dataset(ramps())
        admin.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        admin.execute(
            "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = %s",
            [name],
        )
        assert "read-only" in api.problem("POST", "/v1/datasets", 503, json={"name": "d"})
        server.await_log("jobs are held up: .*read-only")
        # As after a failover, the connections that are open stay read-only.
        admin.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")
        request = {"name": "m", "dataset": dataset, "recipe": baum_welch(1)}
        job = eventually(lambda: api.post("/v1/trainings", json=request).json().get("id"), "a job")
        assert api.result(job)["model"] == "m@1"
        assert "Traceback" not in server.log
