"""Runs a peer in a process of its own, so that it can be held to a time and a memory limit."""

import importlib
import importlib.util
import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import psutil

from benchmarks.speed.measuring import fastest
from benchmarks.speed.workloads import SHAPES, generate

PEERS = ("hmmlearn", "pomegranate", "dynamax")
MOST_SECONDS = 40
MOST_BYTES = 12e9


class Setting(NamedTuple):
    """One way to run a peer on a workload."""

    score: Callable[[], float]  # the total log-likelihood
    iterate: Callable[[], object]  # one Baum-Welch iteration
    compiles: bool = False


class Outcome(NamedTuple):
    """The best of a peer's settings."""

    seconds: dict[str, float]  # for "score" and "iterate", as far as it came
    log_likelihoods: list[float]  # at the starting parameters, from each setting
    excuse: str  # why it did not get through every setting, if it did not


def contest(peer: str, shape: str) -> Outcome:
    if importlib.util.find_spec(peer) is None:
        return Outcome({}, [], "not installed")
    command = [sys.executable, "-m", __name__, peer, shape]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        excuse = _watch(child)
        lines = [json.loads(line) for line in child.communicate()[0].splitlines()]
    seconds: dict[str, float] = {}
    for line in sorted(lines, key=lambda line: -line["seconds"]):
        seconds[line["task"]] = line["seconds"]
    return Outcome(seconds, [line["total"] for line in lines], excuse)


def _watch(child: subprocess.Popen[str]) -> str:
    deadline = time.monotonic() + MOST_SECONDS
    try:
        while time.monotonic() < deadline:
            if psutil.Process(child.pid).memory_info().rss > MOST_BYTES:
                return f"stopped at {MOST_BYTES / 1e9:.0f} GB"
            with suppress(subprocess.TimeoutExpired):
                return f"failed with status {status}" if (status := child.wait(0.25)) else ""
        return f"stopped after {MOST_SECONDS} s"
    finally:
        child.kill()


def _measure(peer: str, shape: str) -> None:
    module = importlib.import_module(f"benchmarks.speed.peers.with_{peer}")
    for score, iterate, compiles in module.settings(generate(SHAPES[shape])):
        began, total = time.perf_counter(), score()
        scoring = time.perf_counter() - began
        if compiles:
            iterate()
        _tell("iterate", fastest(iterate, budget=1, least_runs=1), total)
        if shape == "reference":
            is_enough = scoring > 1 and not compiles
            _tell("score", scoring if is_enough else fastest(score, budget=1), total)


def _tell(task: str, seconds: float, total: float) -> None:
    print(json.dumps({"task": task, "seconds": seconds, "total": total}), flush=True)


if __name__ == "__main__":
    _measure(*sys.argv[1:])
