"""Kills, freezes and restarts every part of a busy installation, and checks what it promised."""

import random
import signal
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import httpx

from benchmarks.page import table
from benchmarks.service.cluster import LEASE_SECONDS, Cluster, cluster, send, wait_until
from benchmarks.service.traffic import SEQUENCES_PER_UPLOAD, Traffic, sequences
from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.formats.models.parameters import to_parameters
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.storage.paging import PageRequest

SEED, N_ROUNDS = 0, 2
SLOT = "a worker's slot"
TARGETS = ("API", "worker", SLOT, "Redis", "PostgreSQL")
ACTIONS = ("kill", "freeze", "restart")
_AT_ONCE = 2
_EVERYTHING = PageRequest(10_000, None)


class Fault(NamedTuple):
    target: str
    action: str
    server: str
    delay: float  # seconds before it
    seconds: float  # for which it stays down


class Outcome(NamedTuple):
    counts: dict[str, int]
    violations: dict[str, int]


def plan(seed: int, n_rounds: int) -> list[Fault]:
    """Each round has every action on every target, in a random order."""
    choose, faults = random.Random(seed), []
    for _ in range(n_rounds):
        pairs = [(target, action) for target in TARGETS for action in ACTIONS]
        for target, action in choose.sample(pairs, len(pairs)):
            server = f"worker {choose.randint(1, 2)}" if "worker" in target else target
            seconds = choose.uniform(0, 2 * LEASE_SECONDS if action == "freeze" else 3)
            faults.append(Fault(target, action, server, choose.uniform(5, 20), seconds))
    return faults


def run(faults: list[Fault]) -> Outcome:
    with cluster() as site, httpx.Client(base_url=site.url, timeout=30, trust_env=False) as api:
        traffic, locks = Traffic(api), {name: threading.Lock() for name in site.servers}

        def inject_in_turn(fault: Fault) -> None:
            with locks[fault.server]:
                time.sleep(fault.delay)
                print(time.strftime("%X"), fault.action, fault.target, file=sys.stderr, flush=True)
                _inject(site, fault)

        with traffic.flowing(), ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(inject_in_turn, faults))
        wait_until(lambda: all(j.finished_at for j in site.registry.jobs.page(_EVERYTHING).items))
        parts = [_check_uploads(site.registry, traffic), _check_jobs(site.registry, traffic)]
        parts.append(_check_requests(site, traffic))
    return Outcome(
        {"Faults": len(faults)} | {k: n for part in parts for k, n in part.counts.items()},
        {k: n for part in parts for k, n in part.violations.items()},
    )


def _inject(site: Cluster, fault: Fault) -> None:
    server = site.servers[fault.server]
    victims = server.family[2:] if fault.target == SLOT else server.family
    if fault.action == "freeze":
        send(victims, signal.SIGSTOP)
        time.sleep(fault.seconds)
        send(victims, signal.SIGCONT)
    elif fault.target == SLOT:  # Its worker replaces it.
        send(victims, signal.SIGKILL if fault.action == "kill" else signal.SIGTERM)
    else:
        if fault.action == "kill":
            send(victims, signal.SIGKILL)
        elif fault.target != "PostgreSQL":  # which would wait for its clients to leave
            send(victims, signal.SIGTERM)  # all at once, as systemd does
            server.process.wait()
        server.stop()
        time.sleep(fault.seconds)
    server.await_ready()


def _check_uploads(registry: Registry, traffic: Traffic) -> Outcome:
    def is_stored(sequence: dict[str, object]) -> bool | None:
        try:
            return (
                registry.sequences.get("uploads", str(sequence["id"])).frames == sequence["frames"]
            )
        except NotFound:
            return None

    whole, absent = [True] * SEQUENCES_PER_UPLOAD, [None] * SEQUENCES_PER_UPLOAD
    found = [(ok, list(map(is_stored, sequences(n)))) for n, ok in traffic.uploads.items()]
    return Outcome(
        {"Uploads sent": len(found), "Uploads accepted": sum(traffic.uploads.values())},
        {
            "Accepted uploads that are not whole": sum(ok and each != whole for ok, each in found),
            "Other uploads stored in part": sum(
                not ok and each not in (whole, absent) for ok, each in found
            ),
        },
    )


def _check_jobs(registry: Registry, traffic: Traffic) -> Outcome:
    def parameters(ref: str) -> object:
        try:
            return to_parameters(registry.versions.load(ref).model)
        except NotFound:
            return None

    jobs = [job for job in registry.jobs.page(_EVERYTHING).items if "-" in job.request["name"]]
    states, wrong = Counter(job.state for job in jobs), Counter[str]()
    for job in jobs:
        name = job.request["name"]
        first, second = parameters(f"{name}@1"), parameters(f"{name}@2")
        if job.state == "succeeded":
            wrong["count"] += first is None or second is not None
            wrong["model"] += first != parameters(name.partition("-")[0])
        else:
            wrong["stray"] += first is not None
        if job.state == "failed":
            print(f"{name} failed: {job.error}", file=sys.stderr)
            wrong["cause"] += "gave up after attempt" not in str(job.error)
    ended = {job.id for job in jobs if job.finished_at}
    return Outcome(
        {
            "Jobs accepted": len(traffic.accepted_jobs),
            "Jobs stored although their request failed": len(jobs) - len(traffic.accepted_jobs),
            "Jobs that took more than one attempt": sum(job.attempt > 1 for job in jobs),
            **{f"Jobs that {s}": states[s] for s in ("succeeded", "failed")},
            "Jobs that were cancelled": states["cancelled"],
        },
        {
            "Jobs that were lost or never ended": len(
                {*traffic.accepted_jobs, *(job.id for job in jobs)} - ended
            ),
            "Successes without exactly one version": wrong["count"],
            "Versions unlike that of an undisturbed job": wrong["model"],
            "Versions of jobs that did not succeed": wrong["stray"],
            "Jobs that failed with attempts left": wrong["cause"],
        },
    )


def _check_requests(site: Cluster, traffic: Traffic) -> Outcome:
    statuses = traffic.statuses
    unexpected = [n for status, n in statuses.items() if status not in (None, 200, 201, 202, 503)]
    return Outcome(
        {
            "Requests of all kinds": statuses.total(),
            "Requests that got a 503": statuses[503],
            "Requests that got no answer": statuses[None],
            "Tracebacks in the logs": sum(
                server.log.read_text().count("Traceback") for server in site.servers.values()
            ),
        },
        {
            "Classifications unlike the undisturbed one": traffic.answers.count(False),
            "Errors other than 503": sum(unexpected),
        },
    )


def faults() -> str:
    outcome = run(plan(SEED, N_ROUNDS))
    tables = {"What happened": outcome.counts, "What must not happen": outcome.violations}
    return "\n\n".join(
        table([title, "Count"], [[name, f"{n:,}"] for name, n in counts.items()])
        for title, counts in tables.items()
    )
