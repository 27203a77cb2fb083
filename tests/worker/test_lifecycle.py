"""Real processes, stopped and killed."""

import os
import signal
import socket
import sys

import psutil
import pytest
from support.backends import drop_redis_keys, postgres_database, redis_queue
from support.half_sent import half_sent_upload
from support.jobs import opened
from support.processes import PATIENCE, eventually, is_gone, running, serving
from support.service_data import ENDLESS_RECIPE, SMALL_RECIPE, UP, ramps


def start_endless_job(api):
    job_id = api.submit(
        "trainings", name="endless", dataset=api.dataset(ramps(length=400)), recipe=ENDLESS_RECIPE
    )
    api.await_attempt(job_id, 1)
    return job_id


def submit_small_job(api):
    return api.submit("trainings", name="ramp", dataset=api.dataset(ramps()), recipe=SMALL_RECIPE)


def await_exit(processes):
    assert processes
    eventually(lambda: all(map(is_gone, processes)), "the workers to end")


def test_stopping_leaves_nothing_running_and_restarting_loses_nothing(tmp_path):
    question = {"method": "POST", "path": "/v1/models/ramp/score"}
    question["json"] = {"sequences": [{"frames": UP}]}
    # With so long a lease, only a prompt recovery can pass; an orderly stop costs no attempt.
    settings = {"lease_seconds": 3600, "attempts": 2}
    with serving(tmp_path, **settings) as (server, api):
        api.result(submit_small_job(api))
        scores = api.call(**question)
        job_id = start_endless_job(api)
        workers = server.descendants
        with api.stream("GET", f"/v1/jobs/{job_id}/events") as events:
            assert server.stop(signal.SIGINT) == 0
            assert b'"running"' in events.read()
        await_exit(workers)
        assert "Traceback" not in server.log

    with serving(tmp_path, **settings) as (server, api):
        assert api.call(**question) == scores
        api.await_attempt(job_id, 2)
        workers = server.descendants
        server.stop(signal.SIGKILL)
        await_exit(workers)

    with serving(tmp_path, **settings) as (server, api):
        api.await_attempt(job_id, 3)


@pytest.mark.slow
def test_a_signal_to_every_process_costs_no_attempt_although_a_request_is_under_way(tmp_path):
    with serving(tmp_path, attempts=1, shutdown_seconds=60) as (server, api):
        job_id = start_endless_job(api)
        workers = server.descendants
        with half_sent_upload(api, api.dataset(), "a") as upload:
            for process in [*workers, server.process]:  # as systemd does
                process.terminate()
            await_exit(workers)
            assert upload.finish() == 201
        assert server.process.wait(PATIENCE) == 0
    with opened(tmp_path) as (registry, _):
        assert registry.jobs.get(job_id).state == "queued"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can aim a signal at a thread")
def test_a_worker_stops_whichever_of_its_threads_gets_the_signal(tmp_path):
    with running(tmp_path, "worker") as worker:
        worker.await_log("worker is starting")
        thread = psutil.Process(worker.process.pid).threads()[-1].id
        assert thread != worker.process.pid
        os.kill(thread, signal.SIGTERM)
        assert worker.process.wait(PATIENCE) == 0


@pytest.mark.slow
def test_dead_workers_are_replaced_and_a_job_that_keeps_killing_them_fails(tmp_path):
    with serving(tmp_path, lease_seconds=3600, attempts=2, concurrency=1) as (server, api):
        job_id = start_endless_job(api)
        server.descendants[0].kill()
        api.await_attempt(job_id, 2)
        server.slots[0].kill()
        assert "worker died" in api.job(job_id, wait=60)["error"]
        assert api.result(submit_small_job(api))["model"] == "ramp@1"
        api.problem("GET", "/v1/models/endless", 404)


def test_a_separate_worker_on_postgresql_and_redis_gets_a_job_whose_message_was_lost(tmp_path):
    with postgres_database() as database, redis_queue() as (broker, queue):
        shared = {"database_url": database, "broker_url": broker, "queue": queue}
        shared["storage_url"] = tmp_path / "volume"
        with serving(tmp_path, "--no-worker", **shared) as (server, api):
            job_id = submit_small_job(api)
            assert (api.job(job_id, wait=0.2)["state"], server.descendants) == ("queued", [])
            drop_redis_keys(broker, queue)
            with running(
                tmp_path, "worker", "--concurrency", "1", data_dir="own", **shared
            ) as worker:
                assert api.result(job_id)["model"] == "ramp@1"
                job_id = start_endless_job(api)
                processes = worker.descendants
                assert worker.stop(signal.SIGTERM) == 0
            await_exit(processes)
            assert api.job(job_id)["state"] == "queued"


def test_jobs_are_accepted_while_the_broker_is_down(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        broker = f"redis://127.0.0.1:{closed.getsockname()[1]}"
        with serving(tmp_path, "--no-worker", broker_url=broker) as (_, api):
            assert api.job(submit_small_job(api))["state"] == "queued"
            assert api.call("GET", "/readyz") == {"status": "ok"}
