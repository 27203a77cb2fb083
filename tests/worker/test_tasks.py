from support.jobs import sweep
from support.registries import add_ramps, stored_files, submit

from trellis_hmm.core.formats.models.parameters import to_parameters
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.scratch import job_folder
from trellis_hmm.worker.tasks import run_job


def test_an_interrupted_job_gives_one_version_equal_to_an_undisturbed_run(registry):
    add_ramps(registry)
    calm, disturbed = submit(registry, name="calm"), submit(registry, name="disturbed")
    run_job(registry, calm, "worker")
    registry.queue.claim(disturbed, "dead")
    add_ramps(registry, seed=1)
    registry.queue.recover_silent(seconds=0)
    for _ in range(2):
        run_job(registry, disturbed, "worker")
    first, second = registry.versions.load("calm"), registry.versions.load("disturbed")
    assert second.ref == "disturbed@1"
    assert to_parameters(first.model) == to_parameters(second.model)
    assert list(registry.settings.scratch_dir.iterdir()) == []


def test_a_job_on_damaged_data_fails_with_the_cause(registry):
    add_ramps(registry)
    job_id = submit(registry)
    stored_files(registry, "*.pack")[0].write_bytes(b"")
    for _ in range(registry.settings.attempts):
        run_job(registry, job_id, "worker")
    assert "sequence 'ramp-0-0' is damaged" in registry.jobs.get(job_id).error
    assert registry.catalogue.models().items == []


def test_the_sweeper_takes_back_only_jobs_whose_process_is_dead(registry):
    add_ramps(registry)
    scratch, broker = registry.settings.scratch_dir, Broker(registry.settings)
    live, dead = submit(registry), submit(registry)
    for job_id in (live, dead):
        registry.queue.claim(job_id, "worker")
    (scratch / f"job_{dead}_1").mkdir()
    with job_folder(scratch, live, 1):
        for _ in range(2):
            sweep(registry, broker)
    assert [registry.jobs.get(job).state for job in (live, dead)] == ["running", "queued"]
    assert broker.count_waiting() == 1
    assert list(scratch.iterdir()) == []
