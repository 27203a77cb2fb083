"""Runs the containers' own commands as plain processes, against PostgreSQL and Redis."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.backends import postgres_database, redis_queue
from support.compose import compose_services, container_settings, dockerfile_command
from support.processes import COMMAND, PATIENCE, Api, environment, eventually, running
from support.service_data import SMALL_RECIPE, UP, ramps

from trellis_hmm.core.registry.settings import Settings

pytestmark = pytest.mark.slow

KEY = "k" * 48


def execute(command, **settings):
    path = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
    variables = environment(**settings) | {"PATH": path}
    return subprocess.run(command, env=variables, timeout=PATIENCE).returncode


def test_replicas_start_together_and_share_the_work(tmp_path):
    services = compose_services()
    assert dockerfile_command("ENTRYPOINT") == [Path(COMMAND).name]
    assert execute(dockerfile_command("RUN")) == 0

    with ExitStack() as stack:
        broker_url, queue = stack.enter_context(redis_queue())
        addresses = {
            "database_url": stack.enter_context(postgres_database()),
            "broker_url": broker_url,
            "storage_url": tmp_path / "blobs",
            "listen_host": "127.0.0.1",
            "listen_port": 0,
        }

        def start(name, replica):
            given = container_settings(services[name])
            assert addresses.keys() <= given.keys()
            assert given.keys() <= Settings.model_fields.keys() | addresses.keys()
            settings = given | addresses | {"queue": queue, "data_dir": tmp_path / replica}
            if "first_key" in given:
                settings["first_key"] = KEY
            command = running(tmp_path, *services[name]["command"], **settings)
            return stack.enter_context(command), settings

        def client(server):
            url = server.await_log(r"ready; try it at (http://[\d.:]+)")[1]
            return stack.enter_context(Api(base_url=url, timeout=2 * PATIENCE, trust_env=False))

        (server, _), (replica, _) = start("api", "a"), start("api", "b")
        worker, worker_settings = start("worker", "c")
        first, second = client(server), client(replica)
        api_check, worker_check = (
            services[s]["healthcheck"]["test"][1:] for s in ("api", "worker")
        )
        assert execute(api_check, listen_port=first.base_url.port) == 0
        eventually(lambda: execute(worker_check, **worker_settings) == 0, "a healthy worker")

        first.problem("GET", "/v1/models", 401)
        first.headers["Authorization"] = second.headers["Authorization"] = f"Bearer {KEY}"
        job = second.submit(
            "trainings", name="ramp", dataset=first.dataset(ramps()), recipe=SMALL_RECIPE
        )
        assert first.result(job)["model"] == "ramp@1"
        answer = second.call(
            "POST", "/v1/models/ramp/classify", json={"sequences": [{"frames": UP}]}
        )
        assert answer["results"][0]["label"] == "up"
        assert [process.stop(signal.SIGTERM) for process in (server, replica, worker)] == [0, 0, 0]
        assert execute(worker_check, **worker_settings) != 0

    for process in (replica, worker):
        events = [json.loads(line) for line in process.log.splitlines()]
        assert job in {event.get("job_id") for event in events}
    assert KEY not in server.log
