"""A steady mix of uploads, jobs and questions, which notes what the service promised."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import Any

import httpx
import numpy as np

SEQUENCES_PER_UPLOAD = 4
RECIPES = {  # The second is long enough to write checkpoints.
    "short": {"states": 3, "steps": [{"method": "bw", "iterations": 5, "tolerance": 0}]},
    "long": {
        "states": 20,
        "topology": "ergodic",
        "steps": [{"method": "bw", "iterations": 40, "tolerance": 0}],
    },
}
_MOST_SECONDS = 3600
_MOST_ACTIVE_JOBS = 10
_LONG_EVERY, _CANCEL_EVERY = 20, 7


def sequences(number: int, count: int = SEQUENCES_PER_UPLOAD, length: int = 50) -> list[Any]:
    """Always the same for a number."""
    random, ramp = np.random.default_rng(number), np.linspace(0, 4, length)[:, None]
    made = []
    for index in range(count):
        label, path = ("down", ramp[::-1]) if index % 2 else ("up", ramp)
        frames = (path + random.normal(0, 0.3, (length, 2))).astype(np.float32)
        made.append({"id": f"{number}-{index}", "label": label, "frames": frames.tolist()})
    return made


class Traffic:
    """Nothing is retried, so a request without an answer may or may not have taken effect."""

    def __init__(self, api: httpx.Client) -> None:
        self._api = api
        self.uploads: dict[int, bool] = {}  # whether each was accepted
        self.accepted_jobs: list[str] = []
        self.answers: list[bool] = []  # whether each was the undisturbed one
        self.statuses = Counter[int | None]()  # None: no answer
        self._lock = threading.Lock()
        self._job_numbers = count()
        for name in ("ramps", "uploads"):
            api.post("/v1/datasets", json={"name": name}).raise_for_status()
        body = {"sequences": sequences(0, 12, 400)}
        api.post("/v1/datasets/ramps/sequences", json=body).raise_for_status()
        for name in RECIPES:  # what undisturbed jobs come to
            job = self._train(name, name)
            ended = api.get(f"/v1/jobs/{job['id']}", params={"wait": 600}, timeout=None).json()
            assert ended["state"] == "succeeded", ended
        self._expected = self._classify()

    @contextmanager
    def flowing(self) -> Iterator[None]:
        stop, deadline = threading.Event(), time.monotonic() + _MOST_SECONDS

        def repeat(action: Any, pause: float) -> None:
            while not stop.wait(pause) and time.monotonic() < deadline:
                action()

        with ThreadPoolExecutor() as pool:
            pauses = {self._upload: 0.5, self._submit: 1.0, self._ask: 0.25}
            loops = [pool.submit(repeat, *each) for each in pauses.items()]
            try:
                yield
            finally:
                stop.set()
        for loop in loops:
            loop.result()

    def _upload(self) -> None:
        number = len(self.uploads) + 1
        answer = self._send("POST", "/v1/datasets/uploads/sequences", sequences=sequences(number))
        self.uploads[number] = answer is not None

    def _submit(self) -> None:
        listed = self._send("GET", "/v1/jobs?limit=100")
        if (
            not listed
            or sum(not job["finished_at"] for job in listed["items"]) >= _MOST_ACTIVE_JOBS
        ):
            return
        number = next(self._job_numbers)
        recipe = "long" if number % _LONG_EVERY == 1 else "short"
        if job := self._train(f"{recipe}-{number}", recipe):
            self.accepted_jobs.append(job["id"])
            if number % _CANCEL_EVERY == _CANCEL_EVERY - 1:
                time.sleep(1)
                self._send("POST", f"/v1/jobs/{job['id']}/cancel")

    def _ask(self) -> None:
        if answer := self._classify():
            self.answers.append(answer == self._expected)

    def _train(self, name: str, recipe: str) -> Any:
        return self._send(
            "POST", "/v1/trainings", name=name, dataset="ramps", recipe=RECIPES[recipe]
        )

    def _classify(self) -> Any:
        frames = sequences(0, 1)[0]["frames"]
        return self._send("POST", "/v1/models/short/classify", sequences=[{"frames": frames}])

    def _send(self, method: str, path: str, **body: object) -> Any:
        """None unless it succeeded."""
        try:
            response = self._api.request(method, path, json=body or None)
        except httpx.TransportError:
            response = None
        with self._lock:
            self.statuses[response and response.status_code] += 1
        return response.json() if response and response.is_success else None
