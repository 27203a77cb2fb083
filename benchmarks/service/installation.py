"""A throwaway installation with generated data, and real workers to time on it."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import psutil
import redis

from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.registry.jobs.requests import TrainingRequest
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.tasks import run_job, run_part

DIMENSION, STATES, COMPONENTS = 39, 32, 32
LARGE = {"states": STATES, "components": COMPONENTS, "topology": "ergodic"}
LABEL = {"states": 10, "components": 8}
N_LABELS, LABEL_ITERATIONS = 8, 200
N_SEQUENCES, LENGTH, LARGE_ITERATIONS = 2400, 300, 4
MANY = 100
_SECONDS_TO_START = 10


def examples(n_labels: int, n_sequences: int, length: int) -> list[Example]:
    random = np.random.default_rng(0)
    centres = random.normal(size=(STATES, DIMENSION)).astype(np.float32)
    path = centres[np.arange(length) * STATES // length]
    return [
        Example(
            Description(str(index), str(index % n_labels)),
            path + random.standard_normal((length, DIMENSION), np.float32),
        )
        for index in range(n_sequences)
    ]


def recipe(shape: dict[str, Any], iterations: int) -> Recipe:
    steps = [{"method": "bw", "iterations": iterations, "tolerance": 0}]
    return Recipe.model_validate(shape | {"steps": steps})


class Installation:
    def __init__(self, registry: Registry) -> None:
        self.registry, self.broker = registry, Broker(registry.settings)
        registry.prepare()
        self.broker.prepare()
        for name, shape in {
            "labels": (N_LABELS, 40 * N_LABELS, LENGTH),
            "large": (1, N_SEQUENCES, LENGTH),
            "brief": (1, MANY, STATES),
        }.items():
            registry.datasets.create(name)
            registry.sequences.add(name, examples(*shape))

    def submit(self, dataset: str, spec: Recipe, base: str | None = None) -> str:
        request = TrainingRequest(name=dataset, dataset=dataset, recipe=spec, base=base)
        return self.registry.jobs.submit_training(request).id

    def seconds(self, dataset: str, spec: Recipe) -> float:
        """From submitting the job to its registered version."""
        job_id = self.submit(dataset, spec)
        self.broker.announce(job_id)
        while not self.registry.queue.has_ended(job_id):
            time.sleep(0.1)
        job = self.registry.jobs.get(job_id)
        assert job.state == "succeeded" and job.finished_at, job
        return (job.finished_at - job.created_at).total_seconds()

    def both_jobs(self) -> list[float]:
        self.seconds("brief", recipe({"states": 2}, 8))  # Waits for the workers, and warms them.
        return [
            self.seconds("labels", recipe(LABEL, LABEL_ITERATIONS)),
            self.seconds("large", recipe(LARGE, LARGE_ITERATIONS)),
        ]

    @contextmanager
    def worker(self) -> Iterator[psutil.Process]:
        configured = self.registry.settings
        settings = {
            "DATA_DIR": configured.data_dir,
            "BROKER_URL": configured.broker_url or "",
            "QUEUE": configured.queue,
        }
        settings |= {"THREADS": "1", "CONCURRENCY": "1", "SPREAD_SECONDS": "0"}
        environment = os.environ | {f"TRELLIS_{key}": str(value) for key, value in settings.items()}
        command = [Path(sys.executable).with_name("trellis-hmm"), "worker"]
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                yield psutil.Process(process.pid)
            finally:
                process.terminate()

    @contextmanager
    def second_worker(self) -> Iterator[None]:
        """Ready for work, which it is some time after it has checked in."""
        with self.worker():
            while self.registry.workers.width() < 2:
                time.sleep(0.1)
            time.sleep(_SECONDS_TO_START)
            yield

    def round_seconds(self) -> float:
        short, long = (self.seconds("brief", recipe({"states": 2}, n)) for n in (1, 11))
        return (long - short) / 10

    def retracing_seconds(self) -> float:
        """Parts of the large job so small that nothing else counts, in this process."""
        job_id = self._submit_in_shards("large", 1000)
        round_ = run_job(self.registry, job_id, "leader")
        assert round_ is not None
        times = []
        for part_id in round_.part_ids[:7]:
            began = time.perf_counter()
            run_part(self.registry, part_id, "helper")
            times.append(time.perf_counter() - began)
        self.registry.jobs.cancel(job_id)
        return statistics.median(times)

    def seconds_per_shard(self) -> float:
        """The leader's turn between two rounds of the large model, with `MANY` shards."""
        job_id = self._submit_in_shards("brief", MANY)
        round_ = run_job(self.registry, job_id, "leader")
        assert round_ is not None
        for part_id in round_.part_ids:
            run_part(self.registry, part_id, "helper")
        began = time.perf_counter()
        round_ = run_job(self.registry, job_id, "leader")
        assert round_ is not None and len(round_.part_ids) == MANY
        self.broker.announce_round(round_)
        return (time.perf_counter() - began) / MANY

    def _submit_in_shards(self, dataset: str, count: int) -> str:
        for name in ("first", "second"):
            self.registry.workers.leave(name)
            self.registry.workers.check_in(name, count // 2)
        return self.submit(dataset, recipe({}, 2), base="large")


@contextmanager
def installation() -> Iterator[Installation]:
    """On the Redis that TRELLIS_TEST_REDIS_URL names, or else on the SQL transport."""
    redis_url = os.environ.get("TRELLIS_TEST_REDIS_URL")
    for name in [name for name in os.environ if re.match("TRELLIS_(?!TEST_)", name)]:
        del os.environ[name]  # They might lead to a real installation.
    queue = f"trellis-benchmark-{uuid4().hex}"
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if redis_url:
            client = stack.enter_context(redis.Redis.from_url(redis_url))
            stack.callback(lambda: [client.delete(key) for key in client.scan_iter(f"{queue}:*")])
        settings = Settings(
            data_dir=Path(folder), broker_url=redis_url, queue=queue, spread_seconds=0
        )
        yield Installation(stack.enter_context(closing(Registry(settings))))
