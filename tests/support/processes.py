"""Runs the real `trellis-hmm` command, and talks to it over HTTP."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import httpx
import psutil

# Pointed at another installation, the same tests check a built wheel.
COMMAND = os.environ.get("TRELLIS_TEST_COMMAND") or str(Path(sys.executable).parent / "trellis-hmm")
START_METHOD = os.environ.get("TRELLIS_TEST_START_METHOD", "")  # `spawn` is what macOS has
PATIENCE = 180  # seconds; the first start compiles the kernels


def eventually(probe, what):
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + PATIENCE
    while not (value := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def environment(**settings):
    """Ours alone: the developer's own settings must not lead a test to their data."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("TRELLIS_")}
    # The English aligner takes seconds to register.
    settings = {"start_method": START_METHOD, "english_starter": False} | settings
    return inherited | {f"TRELLIS_{name.upper()}": str(value) for name, value in settings.items()}


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command:
    def __init__(self, folder, arguments, settings):
        self._log = folder / f"{uuid4().hex}.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [COMMAND, *arguments],
                cwd=folder,
                env=environment(**settings),
                stdout=log,
                stderr=log,
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    @property
    def slots(self):
        """The processes that run jobs."""
        _, *others = self.descendants
        return [p for p in others if not (is_gone(p) or "resource_tracker" in str(p.cmdline()))]

    def await_log(self, pattern):
        def probe():
            assert self.process.poll() is None, self.log
            return re.search(pattern, self.log)

        return eventually(probe, f"{pattern!r} in the log")

    def stop(self, how=signal.SIGINT):
        with suppress(ProcessLookupError):
            self.process.send_signal(how)
        return self.process.wait(PATIENCE)


class Api(httpx.Client):
    def call(self, method, path, status=200, **request):
        response = self.request(method, path, **request)
        assert response.status_code == status, response.text
        return response.json() if response.content else None

    def problem(self, method, path, status, **request):
        """The detail of the problem that the request must cause."""
        response = self.request(method, path, **request)
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        assert response.json()["status"] == status
        return response.json()["detail"]

    def dataset(self, sequences=()):
        name = unique("data")
        self.call("POST", "/v1/datasets", 201, json={"name": name})
        if sequences:
            self.call("POST", f"/v1/datasets/{name}/sequences", 201, json={"sequences": sequences})
        return name

    def model(self, parameters, name=None):
        path = f"/v1/models/{name or unique('model')}/versions"
        return self.call("POST", path, 201, json=parameters)["model"]

    def submit(self, route, **body):
        return self.call("POST", f"/v1/{route}", 202, json=body)["id"]

    def job(self, job_id, wait=0):
        return self.call("GET", f"/v1/jobs/{job_id}", params={"wait": wait})

    def result(self, job_id):
        job = self.job(job_id, PATIENCE)
        assert job["state"] == "succeeded", job
        return job["result"]

    def await_attempt(self, job_id, attempt):
        def is_under_way():
            job = self.job(job_id)
            assert job["state"] in ("queued", "running"), job
            return job["attempt"] == attempt and job["stage"]

        eventually(is_under_way, f"attempt {attempt}")


def unique(prefix):
    return f"{prefix}-{uuid4().hex[:8]}"


@contextmanager
def running(folder, *arguments, **settings):
    command = Command(folder, arguments, settings)
    try:
        yield command
    finally:
        command.stop()


@contextmanager
def serving(folder, *arguments, **settings):
    """A ready server's command and a client for it. Its data is in `folder`/trellis-data."""
    with running(folder, "serve", "--port", "0", *arguments, **settings) as command:
        url = command.await_log(r"ready; try it at (\S+)/docs")[1]
        with Api(base_url=url, timeout=2 * PATIENCE, trust_env=False) as api:
            yield command, api


def run_command(folder, *arguments, **settings):
    options = {"cwd": folder, "env": environment(**settings), "timeout": PATIENCE}
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True, **options)
