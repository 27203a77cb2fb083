import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.processes import eventually
from support.registries import add_ramps, submit

from trellis_hmm.core.base import memory
from trellis_hmm.worker import reservations
from trellis_hmm.worker.reservations import MemoryReservation
from trellis_hmm.worker.tasks import run_job


class MustWait(Exception):
    pass


def job(scratch, name):
    def refuse():
        raise MustWait

    (scratch / name).mkdir()
    return MemoryReservation(scratch / name, scratch.parent / "memory.lock", refuse)


def test_jobs_take_turns_in_order_and_never_wait_for_each_other(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 1000)
    first, second, late = (job(tmp_path, name) for name in ("first", "second", "late"))
    first.grow_to(400)
    second.grow_to(400)
    with pytest.raises(MustWait):
        first.grow_to(900)
    with pytest.raises(MustWait):
        late.grow_to(100)
    late.grow_to(5)
    second.grow_to(900)
    shutil.rmtree(tmp_path / "second")
    first.grow_to(900)


def test_a_training_waits_for_the_memory_that_another_job_holds(registry, monkeypatch):
    monkeypatch.setattr(reservations, "_NEGLIGIBLE_SHARE", 0)
    add_ramps(registry)
    job_id, scratch = submit(registry), registry.settings.scratch_dir
    job(scratch, "large").grow_to(memory.usable_bytes())
    with ThreadPoolExecutor() as pool:
        done = pool.submit(run_job, registry, job_id, "worker")
        eventually(lambda: done.done() or "memory" in str(registry.jobs.get(job_id).stage), "it")
        assert not done.done()
        shutil.rmtree(scratch / "large")
    assert registry.jobs.get(job_id).state == "succeeded"
