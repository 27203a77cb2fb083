"""Two one-thread workers against one, and an estimate of what a hundred would gain.

    python benchmarks/workers.py [--redis redis://127.0.0.1:6379/0]

It needs two idle cores, and rewrites the figures in docs/scaling.md.
"""

import argparse
import multiprocessing
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import redis

from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.pipeline.train import train
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.registry.jobs.requests import TrainingRequest
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.tasks import run_job, run_part

PAGE = Path(__file__).parent.parent / "docs" / "scaling.md"
DIMENSION, STATES, COMPONENTS = 39, 32, 32
LARGE = {"states": STATES, "components": COMPONENTS, "topology": "ergodic"}
LABEL = {"states": 10, "components": 8}
N_LABELS, LABEL_ITERATIONS = 8, 200
N_SEQUENCES, LENGTH, LARGE_ITERATIONS = 2400, 300, 4
MANY = 100


class Costs(NamedTuple):
    """Seconds in one sharded iteration, besides the accumulation itself."""

    messages: float  # from a task to the parts and back, on a model that takes no time
    retracing: float  # for one task to find its place in the job
    per_shard: float  # for the leader to hand out, read and add one shard

    def iteration(self, work: float, n_workers: int) -> float:
        return work / n_workers + self.messages + 2 * self.retracing + self.per_shard * n_workers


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


def train_one_label(iterations: int) -> float:
    set_threads(1)
    source = InMemorySource(examples(1, 40, LENGTH))
    return train(recipe(LABEL, iterations), source).report.seconds


def independent_speed_up() -> float:
    """What two processes that share nothing gain on this machine."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        list(pool.map(train_one_label, [20, 20]))
        alone = pool.submit(train_one_label, 300).result()
        return 2 * alone / max(pool.map(train_one_label, [300, 300]))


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
    def worker(self) -> Iterator[None]:
        own = self.registry.settings
        settings = {
            "DATA_DIR": own.data_dir,
            "BROKER_URL": own.broker_url or "",
            "QUEUE": own.queue,
        }
        settings |= {"THREADS": "1", "CONCURRENCY": "1", "SPREAD_SECONDS": "0"}
        environment = os.environ | {f"TRELLIS_{key}": str(value) for key, value in settings.items()}
        command = [Path(sys.executable).with_name("trellis-hmm"), "worker"]
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
            try:
                yield
            finally:
                process.terminate()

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
            self.registry.crew.leave(name)
            self.registry.crew.check_in(name, count // 2)
        return self.submit(dataset, recipe({}, 2), base="large")


@contextmanager
def installation(redis_url: str | None) -> Iterator[Installation]:
    queue = f"trellis-benchmark-{uuid4().hex}"
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if redis_url:
            client = stack.enter_context(redis.Redis.from_url(redis_url))
            stack.callback(lambda: [client.delete(key) for key in client.scan_iter(f"{queue}:*")])
        settings = Settings(
            data_dir=Path(folder), broker_url=redis_url, queue=queue, spread_seconds=0
        )
        yield Installation(stack.enter_context(closing(Registry(settings))))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def report(
    ceiling: float, one: list[float], two: list[float], costs: Costs, broker: str, load: float
) -> str:
    jobs = [
        f"{N_LABELS} labels, {LABEL_ITERATIONS} iterations each",
        f"One model of {STATES * COMPONENTS:,} Gaussians on {N_SEQUENCES * LENGTH:,} frames, "
        f"{LARGE_ITERATIONS} iterations",
    ]
    lines = [
        f"Measured once on {os.cpu_count()} cores ({processor()}), with SQLite and {broker}.",
        f"The load average beforehand was {load:.1f}; above 0.5, other work skews the figures.",
        f"Two independent processes ran {ceiling:.2f} times as fast as one.",
        "",
        "| Job | One worker | Two workers | Speed-up | Of the independent speed-up (target 85%) |",
        "|---|---|---|---|---|",
        *(
            f"| {job} | {a:.1f} s | {b:.1f} s | {a / b:.2f} | {a / b / ceiling:.0%} |"
            for job, a, b in zip(jobs, one, two, strict=True)
        ),
        "",
        f"A sharded iteration of that model spends {costs.messages * 1e3:.0f} ms on messages, "
        f"twice {costs.retracing * 1e3:.0f} ms on retracing the job,",
        f"and {costs.per_shard * 1e3:.1f} ms for each shard in the leader. From those costs, "
        "**estimated** for a model of the same size:",
        "",
        f"| An iteration on one worker | Speed-up on 10 | On {MANY} | Fastest with |",
        "|---|---|---|---|",
    ]
    for work in (3, 30, 300, 3000):
        gains = [f"{work / costs.iteration(work, n):.1f}" for n in (10, MANY)]
        best = (work / costs.per_shard) ** 0.5
        lines.append(f"| {work:,} s | {' | '.join(gains)} | {best:.0f} workers |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--redis", metavar="URL", help="in place of the SQL transport")
    redis_url = parser.parse_args().redis
    for name in [name for name in os.environ if name.startswith("TRELLIS_")]:
        del os.environ[name]  # They might lead to a real installation.
    load = os.getloadavg()[0]
    train_one_label(1)
    ceiling = independent_speed_up()
    with installation(redis_url) as site:
        with site.worker():
            one = site.both_jobs()
            with site.worker():
                while site.registry.crew.width() < 2:
                    time.sleep(0.1)
                two, messages = site.both_jobs(), site.round_seconds()
        costs = Costs(messages, site.retracing_seconds(), site.seconds_per_shard())
    figures = report(ceiling, one, two, costs, "Redis" if redis_url else "the SQL transport", load)
    print(figures)
    between = r"(?s)(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)"
    PAGE.write_text(re.sub(between, lambda _: figures + "\n", PAGE.read_text()))


if __name__ == "__main__":
    main()
