"""Two one-thread workers against one, and an estimate of what a hundred would gain."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.page import machine, table
from benchmarks.service.installation import (
    COMPONENTS,
    LABEL,
    LABEL_ITERATIONS,
    LARGE_ITERATIONS,
    LENGTH,
    MANY,
    N_LABELS,
    N_SEQUENCES,
    STATES,
    Installation,
    examples,
    installation,
    recipe,
)
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.training.train import train

ROUNDS = 5
INDEPENDENT_ITERATIONS = 1500  # about as long as a job, so that both feel the same noise


class Costs(NamedTuple):
    """Seconds in one sharded iteration, besides the accumulation itself."""

    messages: float  # from a task to the parts and back, on a model that takes no time
    retracing: float  # for one task to find its place in the job
    per_shard: float  # for the leader to hand out, read and add one shard

    def iteration(self, work: float, n_workers: int) -> float:
        return work / n_workers + self.messages + 2 * self.retracing + self.per_shard * n_workers


def train_one_label(iterations: int) -> float:
    set_threads(1)
    source = InMemorySource(examples(1, 40, LENGTH))
    return train(recipe(LABEL, iterations), source).report.seconds


def independent_speed_up() -> float:
    """What two processes that share nothing gain on this machine."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        list(pool.map(train_one_label, [20, 20]))
        alone = pool.submit(train_one_label, INDEPENDENT_ITERATIONS).result()
        return 2 * alone / max(pool.map(train_one_label, [INDEPENDENT_ITERATIONS] * 2))


def one_round(site: Installation) -> tuple[float, list[float], list[float]]:
    """All three in a row, so that they meet the machine in much the same state."""
    one, ceiling = site.both_jobs(), independent_speed_up()
    with site.second_worker():
        return ceiling, one, site.both_jobs()


def speed_ups(rounds: list[tuple[float, list[float], list[float]]]) -> str:
    jobs = [
        f"{N_LABELS} labels, {LABEL_ITERATIONS} iterations each",
        f"One model of {STATES * COMPONENTS:,} Gaussians on {N_SEQUENCES * LENGTH:,} frames, "
        f"{LARGE_ITERATIONS} iterations",
    ]
    ceilings, ones, twos = (np.array(part) for part in zip(*rounds, strict=True))
    rows = []
    for job, one, two in zip(jobs, ones.T, twos.T, strict=True):
        shares = one / two / ceilings
        share = f"{np.median(shares):.0%} ({shares.min():.0%} to {shares.max():.0%})"
        times = (f"{np.median(seconds):.1f} s" for seconds in (one, two))
        rows.append(
            [job, *times, f"{np.median(one / two):.2f}", f"{np.median(ceilings):.2f}", share]
        )
    header = ["Job", "One worker", "Two", "Speed-up", "Independent", "Share (target 85%)"]
    return table(header, rows)


def estimates(costs: Costs) -> str:
    rows = [
        [
            f"{work:,} s",
            *(f"{work / costs.iteration(work, n):.1f}" for n in (10, MANY)),
            f"{(work / costs.per_shard) ** 0.5:.0f} workers",
        ]
        for work in (3, 30, 300, 3000)
    ]
    return (
        f"A sharded iteration of that model spends {costs.messages * 1e3:.0f} ms on messages, "
        f"twice {costs.retracing * 1e3:.0f} ms on retracing the job,\n"
        f"and {costs.per_shard * 1e3:.1f} ms for each shard in the leader. From those costs, "
        "**estimated** for a model of the same size:\n\n"
    ) + table(["An iteration on one worker", "Speed-up on 10", f"On {MANY}", "Fastest with"], rows)


def workers() -> str:
    train_one_label(1)
    with installation() as site:
        with site.worker():
            rounds = [one_round(site) for _ in range(ROUNDS)]
            with site.second_worker():
                messages = site.round_seconds()
        costs = Costs(messages, site.retracing_seconds(), site.seconds_per_shard())
    broker = "Redis" if site.registry.settings.broker_url else "the SQL transport"
    setting = f"Medians of {ROUNDS} rounds on {machine()}, with SQLite and {broker}."
    return "\n\n".join([setting, speed_ups(rounds), estimates(costs)])
