"""Nothing stops the queue for good, and while no worker can take a job, that shows."""

import os
import subprocess
import sys
import threading

import pytest
from support.jobs import await_end, baum_welch, opened, submit_one_model
from support.processes import eventually, is_gone, run_command, running, serving
from support.registries import add_ramps, stored_files, submit
from support.service_data import ENDLESS_RECIPE, SMALL_RECIPE, ramps

from trellis_hmm.app.client import Client, client
from trellis_hmm.worker import slot, supervisor
from trellis_hmm.worker.watchdog import SECONDS_BETWEEN_KEEPALIVES, Watchdog


def run_small_job(registry, broker):
    broker.announce(job_id := submit(registry))
    await_end(registry, job_id)
    assert registry.jobs.get(job_id).state == "succeeded"


@pytest.mark.slow
@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_jobs_go_on_after_a_signal_to_the_processes_of_a_cancelled_one(tmp_path, start_method):
    with (
        opened(tmp_path) as (registry, broker),
        running(tmp_path, "worker", start_method=start_method) as worker,
    ):
        add_ramps(registry)
        broker.announce(job_id := submit_one_model(registry, ENDLESS_RECIPE, length=400))
        eventually(lambda: registry.jobs.get(job_id).stage, "the job to start")
        slots = worker.slots
        assert ("spawn_main" in str(slots[0].cmdline())) == (start_method == "spawn")
        registry.jobs.cancel(job_id)
        for process in slots:
            process.terminate()
        eventually(lambda: all(map(is_gone, slots)), "them to end")
        run_small_job(registry, broker)
        assert "Traceback" not in worker.log


@pytest.mark.slow
def test_a_job_that_hangs_and_a_slot_that_freezes_both_make_way(tmp_path):
    with opened(tmp_path) as (registry, broker):
        job_id = submit_one_model(registry, baum_welch(1))
        [pack] = stored_files(registry, "*.pack")
        pack.unlink()
        os.mkfifo(pack)  # Opening it never returns.
        add_ramps(registry)
        with running(tmp_path, "worker", concurrency=1, lease_seconds=5) as worker:
            eventually(lambda: list(registry.settings.scratch_dir.glob("job_*")), "the job")
            registry.jobs.cancel(job_id)
            worker.await_log("was still computing")
            run_small_job(registry, broker)
            worker.slots[0].suspend()
            run_small_job(registry, broker)
            assert "was frozen" in worker.log


def test_the_watchdog_kills_only_its_own_silent_processes():
    command = [sys.executable, "-c", "input()"]
    options = {"stdin": subprocess.PIPE, "start_new_session": True}
    reading, writing = os.pipe()
    with subprocess.Popen(command, **options) as own, subprocess.Popen(command, **options) as other:
        watchdog = Watchdog(reading, own.pid, seconds=2.5 * SECONDS_BETWEEN_KEEPALIVES)
        os.write(writing, b"a library's chatter\n%d\n" % other.pid)
        for _ in range(5):
            os.write(writing, b"%d\n" % own.pid)
            assert watchdog.kill_silent() == []
        assert [watchdog.kill_silent() for _ in range(3)] == [[], [], [own.pid]]
        assert (own.wait(), other.poll()) == (-9, None)
        other.kill()


def test_a_chore_outlives_any_failure_and_logs_it_once(monkeypatch, caplog):
    monkeypatch.setattr(supervisor, "_SECONDS_BETWEEN_TURNS", 0)
    stop, turns = threading.Event(), iter([lambda: 1 / 0] * 3 + [lambda: stop.set()])
    supervisor._repeat(lambda: next(turns)(), stop)
    assert caplog.messages == ["jobs are held up: division by zero"]


def test_a_slot_that_takes_no_waiting_job_is_not_counted_and_is_replaced(tmp_path, monkeypatch):
    reasons = []
    monkeypatch.setattr(slot, "_SECONDS_BETWEEN_LOOKS", 0)
    monkeypatch.setattr(slot, "_replace_process", reasons.append)
    with opened(tmp_path) as (registry, _):
        submit_one_model(registry, baum_welch(1))
        slot.Slot(registry.settings, "deaf")._keep_checking_in()
        assert (registry.workers.count(), len(reasons)) == (0, 1)


@pytest.mark.slow
def test_the_lack_of_a_worker_shows_everywhere(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(client, "_SECONDS_FOR_A_WORKER_TO_START", 0)
    with serving(tmp_path, "--no-worker") as (_, api), Client(str(api.base_url)) as user:
        idle = run_command(tmp_path, "check")
        assert (idle.returncode, "no worker can take a job" in idle.stderr) == (0, True)
        assert run_command(tmp_path, "check", "--worker").returncode == 6

        job_id = api.submit(
            "trainings", name="m", dataset=api.dataset(ramps()), recipe=SMALL_RECIPE
        )
        assert run_command(tmp_path, "check").returncode == 6
        assert "trellis_workers 0.0" in api.get("/metrics").text
        for page in ("/ui/jobs", f"/ui/jobs/{job_id}"):
            assert "No worker can take a job" in api.get(page).text
        with pytest.raises(TimeoutError):
            user.wait(job_id, timeout=0.2)
        assert "since no worker can take a job" in caplog.text

        with running(tmp_path, "worker"):
            api.result(job_id)
            eventually(lambda: "trellis_workers 1.0" in api.get("/metrics").text, "a check-in")
            assert run_command(tmp_path, "check", "--worker").returncode == 0
            assert "No worker" not in api.get("/ui/jobs").text
        assert "trellis_workers 0.0" in api.get("/metrics").text
