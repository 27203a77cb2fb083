import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.processes import eventually
from support.registries import add_ramps, register, stored_files, submit
from support.service_data import SMALL_RECIPE

from trellis_hmm.core.errors import Conflict, InvalidInput, Unavailable
from trellis_hmm.core.registry.jobs import claim
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.storage import database


@pytest.fixture
def job_id(registry):
    add_ramps(registry)
    return submit(registry)


def test_a_job_is_claimed_once(registry, job_id):
    with ThreadPoolExecutor(6) as pool:
        leases = list(pool.map(lambda n: registry.queue.claim(job_id, f"worker{n}"), range(6)))
    [lease] = filter(None, leases)
    assert lease.request == {"name": "ramp", "dataset": "ramps", "recipe": SMALL_RECIPE}


def test_a_superseded_attempt_registers_nothing(registry, job_id):
    model = registry.versions.load(register(registry, "source")).model
    first = registry.queue.claim(job_id, "silent")
    registry.queue.recover_silent(seconds=0)
    second = registry.queue.claim(job_id, "next")
    for lease in (first, second):
        with (
            lease.working(),
            registry.versions.draft(model, Card(origin="trained")) as draft,
            lease.finishing() as (session, result),
        ):
            result["model"] = registry.versions.insert(session, "ramp", draft)
            result["attempt"] = lease.attempt
    assert registry.jobs.get(job_id).result == {"model": "ramp@1", "attempt": 2}
    assert len(stored_files(registry, "*.trellis")) == 2


def test_progress_is_written_and_cancelling_stops_the_work(registry, job_id):
    lease = registry.queue.claim(job_id, "worker")
    stopped = True
    with lease.working():
        lease.monitor.between(0, 1, "warming").report(0.25)
        eventually(lambda: registry.jobs.get(job_id).stage == "warming", "a heartbeat")
        assert registry.jobs.cancel(job_id).state == "cancelled"
        eventually(lambda: lease.monitor.report(0.5), "the listener to raise")
        stopped = False
    job = registry.jobs.get(job_id)
    assert (stopped, job.state, job.progress, job.error) == (True, "cancelled", 0.25, None)


def test_cancelled_work_that_never_reports_is_stopped_by_force(registry, job_id, monkeypatch):
    monkeypatch.setattr(claim, "_SECONDS_TO_STOP", 0.05)
    forced = threading.Event()
    with registry.queue.claim(job_id, "worker").working(forced.set):
        registry.jobs.cancel(job_id)
        forced.wait(60)
    assert forced.is_set()


def test_a_worker_that_freezes_inside_a_heartbeat_loses_its_lock(registry, job_id, monkeypatch):
    if registry.database.is_sqlite:
        pytest.skip("only the watchdog can free SQLite's lock")
    monkeypatch.setattr(database, "_SECONDS_OF_A_BRIEF_PAUSE", 1)

    def is_taken_back():
        registry.queue.recover_silent(seconds=0)
        return registry.jobs.get(job_id).state == "queued"

    with pytest.raises(Unavailable), registry.queue.claim(job_id, "frozen")._fenced():
        eventually(is_taken_back, "the lock to go")
    with pytest.raises(Unavailable), registry.queue.claim(job_id, "frozen")._fenced():
        assert registry.jobs.cancel(job_id).state == "cancelled"


@pytest.mark.parametrize(
    ("error", "state", "message"),
    [
        (InvalidInput("odd \0 \ud800 label"), "failed", r"odd \x00 \ud800 label"),
        (MemoryError(), "failed", "the worker ran out of memory."),
        (Unavailable("storage is away"), "queued", None),
    ],
)
def test_failures_are_recorded_and_outages_retried(registry, job_id, error, state, message):
    with registry.queue.claim(job_id, "worker").working():
        raise error
    job = registry.jobs.get(job_id)
    assert (job.state, job.error) == (state, message)


def test_crashes_use_up_attempts_but_orderly_stops_do_not(registry, job_id):
    for _ in range(5):
        registry.queue.claim(job_id, "polite")
        registry.queue.hand_back("polite")
    for _ in range(3):
        assert registry.queue.take_unannounced() == [job_id]
        lease = registry.queue.claim(job_id, "doomed")
        registry.queue.recover_attempt(job_id, lease.attempt - 1)
        assert registry.jobs.get(job_id).state == "running"
        registry.queue.recover_attempt(job_id, lease.attempt)
    job = registry.jobs.cancel(job_id)
    assert job.state == "failed"
    assert "worker died" in job.error


def test_what_a_job_needs_cannot_be_deleted(registry):
    add_ramps(registry)
    register(registry, "base")
    job_id = submit(registry, base="base", recipe={"steps": SMALL_RECIPE["steps"]})
    assert registry.jobs.get(job_id).request["base"] == "base@1"
    deletions = [
        lambda: registry.sequences.delete("ramps", "ramp-0-0"),
        lambda: registry.datasets.delete("ramps"),
        lambda: registry.versions.delete_version("base@1"),
        lambda: registry.versions.delete_model("base"),
    ]
    for deletion in deletions:
        with pytest.raises(Conflict, match=f"in use by job {job_id}"):
            deletion()
    add_ramps(registry, seed=1)
    registry.sequences.delete("ramps", "ramp-1-0")
    registry.jobs.cancel(job_id)
    for deletion in deletions[:3]:
        deletion()
    assert registry.queue.claim(job_id, "late") is None
