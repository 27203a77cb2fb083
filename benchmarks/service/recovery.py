"""How long a job stands still after it loses its worker."""

import time
from collections.abc import Callable

import psutil

from benchmarks.page import table
from benchmarks.service.installation import LABEL, Installation, installation, recipe


def seconds_lost(site: Installation, fault: Callable[[psutil.Process], object]) -> float:
    """From the fault until the job's progress is back where it was."""
    jobs = site.registry.jobs
    with site.worker() as first:
        job_id = site.submit("labels", recipe(LABEL, 1000))
        site.broker.announce(job_id)
        while jobs.get(job_id).progress < 0.05:
            time.sleep(0.05)
        with site.second_worker():
            family, reached = [first, *first.children(recursive=True)], jobs.get(job_id).progress
            began = time.perf_counter()
            fault(first)
            while (job := jobs.get(job_id)).attempt < 2 or job.progress < reached:
                assert not job.has_ended, job
                time.sleep(0.05)
            seconds = time.perf_counter() - began
            jobs.cancel(job_id)
        for process in filter(psutil.Process.is_running, family):
            process.resume()
    return seconds


def kill(worker: psutil.Process) -> None:
    worker.children(recursive=True)[-1].kill()


def freeze(worker: psutil.Process) -> None:
    for process in [worker, *worker.children(recursive=True)]:
        process.suspend()


def recovery() -> str:
    faults = {"The process that runs it is killed": kill, "The whole worker falls silent": freeze}
    rows = []
    for name, fault in faults.items():
        with installation() as site:
            rows.append([name, f"{seconds_lost(site, fault):.0f} s"])
    return table(["Fault", "Time lost (target 60 s)"], rows)
