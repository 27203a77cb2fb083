"""Rounds of parts, with the test in the place of the broker."""

import io
from contextlib import closing
from zipfile import ZipFile

import numpy as np
import pytest
from support.jobs import (
    ROUNDING,
    assert_as_in_the_library,
    baum_welch,
    parts_of,
    submit_comparison,
    submit_one_model,
    sweep,
)
from support.registries import add_ramps, example, stored_files, submit
from support.speech import examples, triphone_model, utterances

from trellis_hmm.core.answers.words import align
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.registry.backups.restoring import restore_backup
from trellis_hmm.core.registry.backups.writing import write_backup
from trellis_hmm.core.registry.jobs.requests import AlignmentRequest
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.worker.broker import Broker
from trellis_hmm.worker.tasks import run_job, run_part


@pytest.fixture
def team(registry):
    """A registry with three workers, where no work is too small to be spread."""
    add_ramps(registry)
    for name in "abc":
        registry.workers.check_in(name, 1)
    with closing(Registry(registry.settings.model_copy(update={"spread_seconds": 0}))) as team:
        yield team


def drive(registry, job_id):
    """Deliver every message twice. Returns the size of each round."""
    sizes, progress = [], [0.0]
    while round_ := run_job(registry, job_id, "leader"):
        assert run_job(registry, job_id, "early") is None
        ends = [run_part(registry, part_id, "helper") for part_id in round_.part_ids * 2]
        assert ends.count(True) == 1 and ends[len(round_.part_ids) - 1]
        sizes.append(len(round_.part_ids))
        progress.append(registry.jobs.get(job_id).progress)
    assert progress == sorted(progress) and progress[-1] < 1
    assert stored_files(registry, "*.result") == []
    return sizes


def test_labels_and_calibration_folds_are_spread(team):
    steps = [{"method": method} for method in ("bw", "ebw", "split")]
    job_id = submit(team, recipe={"states": 2, "steps": steps, "calibration_folds": 3})
    assert drive(team, job_id) == [2, 2, 3]
    assert_as_in_the_library(team, job_id)
    assert team.jobs.get(job_id).attempt == 1


def test_recipes_and_folds_are_spread(team):
    job_id = submit_comparison(team)
    assert drive(team, job_id) == [6]
    assert_as_in_the_library(team, job_id)


def test_an_alignment_is_spread_by_speaker_and_its_files_survive_a_backup(team, tmp_path):
    def files(registry, job_id):
        registry.jobs.write_files(registry.jobs.get(job_id), file := io.BytesIO())
        with ZipFile(file) as zipped:
            return {name: zipped.read(name) for name in zipped.namelist()}

    sequences = [each | {"speaker": f"s{n % 3}"} for n, each in enumerate(utterances(12)[0])]
    team.datasets.create("speech")
    team.sequences.add("speech", examples(sequences))
    ref = team.versions.register("words", triphone_model(), Card(origin="imported"))
    job_id = team.jobs.submit_alignment(AlignmentRequest(model=ref, dataset="speech")).id
    with pytest.raises(Conflict, match="its state is queued"):
        files(team, job_id)
    assert drive(team, job_id) == [3]
    fits = {each["id"]: each["fit"] for each in team.jobs.get(job_id).result["sequences"]}
    assert fits == {each.id: each.fit for each in align(triphone_model(), examples(sequences))}

    write_backup(team, tmp_path / "backup.zip")
    with closing(Registry(Settings(data_dir=tmp_path / "other"))) as other:
        other.prepare()
        restore_backup(other, tmp_path / "backup.zip")
        assert files(other, job_id) == files(team, job_id)
        assert len(files(other, job_id)) == 12


def test_one_model_is_sharded_in_every_iteration(team):
    job_id = submit_one_model(team, baum_welch(4, components=2, covariance="full"))
    assert drive(team, job_id) == [3] * 4
    assert_as_in_the_library(team, job_id, tolerance=ROUNDING)


def test_the_statistics_of_past_iterations_do_not_pile_up(team):
    job_id, counts = submit_one_model(team, baum_welch(3)), set()
    while round_ := run_job(team, job_id, "leader"):
        for part_id in round_.part_ids:
            run_part(team, part_id, "helper")
        counts.add(len(stored_files(team, "*.result")))
    assert len(counts) == 1


def test_a_discrete_model_is_sharded_over_no_more_workers_than_it_has_sequences(team):
    team.datasets.create("symbols")
    symbols = np.random.default_rng(0).integers(4, size=(2, 50))
    team.sequences.add("symbols", [Example(Description(""), values) for values in symbols])
    job_id = submit(team, dataset="symbols", recipe=baum_welch(2))
    assert drive(team, job_id) == [2, 2]
    assert_as_in_the_library(team, job_id, tolerance=ROUNDING)


def test_small_jobs_and_lone_workers_spread_nothing(registry, team):
    assert drive(registry, submit(registry)) == []
    for name in "ab":
        team.workers.leave(name)
    assert drive(team, submit(team)) == []
    assert team.versions.load("ramp").ref == "ramp@2"


def test_parts_move_the_progress_bar_by_their_share(team):
    job_id = submit(team)
    first, _ = run_job(team, job_id, "leader").part_ids
    run_part(team, first, "helper")
    job = team.jobs.get(job_id)
    assert (job.state, job.progress) == ("running", pytest.approx(0.5, abs=0.05))


def test_a_refusal_in_a_part_is_the_error_of_a_single_run(registry, team):
    team.sequences.add("ramps", [example([[0, 0]], label="brief")])
    single, spread = submit(registry), submit(team)
    assert (drive(registry, single), drive(team, spread)) == ([], [3])
    assert team.jobs.get(spread).error == team.jobs.get(single).error
    assert "label 'brief' has 1 frame" in team.jobs.get(spread).error


@pytest.mark.parametrize("is_sharded", [False, True])
def test_damaged_results_are_computed_again(team, is_sharded):
    job_id = submit_one_model(team, baum_welch(1)) if is_sharded else submit(team)
    for part_id in run_job(team, job_id, "leader").part_ids:
        run_part(team, part_id, "helper")
    for blob in stored_files(team, "*.result"):
        blob.write_bytes(b"damaged")
    assert drive(team, job_id) == []
    assert_as_in_the_library(team, job_id, tolerance=ROUNDING)


def test_a_lost_chord_and_a_lost_callback_are_sent_again(team):
    broker, job_id = Broker(team.settings), submit(team)
    part_ids = run_job(team, job_id, "leader").part_ids
    team.queue.recover_silent(seconds=0)  # Waiting for parts is not silence.
    team.queue.forget_announcements()
    sweep(team, broker)
    assert broker.count_waiting() == 2
    for part_id in part_ids:
        run_part(team, part_id, "helper")
    team.queue.forget_announcements()
    assert team.queue.take_unannounced() == [job_id]
    drive(team, job_id)
    assert team.jobs.get(job_id).attempt == 1
    sweep(team, broker)
    assert parts_of(team, job_id) == []


def test_a_part_that_keeps_killing_workers_fails_its_job_and_stops_the_others(team):
    job_id = submit(team)
    deadly, other = run_job(team, job_id, "leader").part_ids
    team.queue.claim_part(deadly, "polite")
    team.queue.hand_back("polite")
    for _ in range(team.settings.attempts):
        assert team.queue.take_unannounced_rounds() == [(job_id, [deadly])]
        lease = team.queue.claim_part(deadly, "doomed")
        team.queue.recover_attempt(deadly, lease.attempt)
    assert run_job(team, job_id, "leader") is None
    assert "worker died" in team.jobs.get(job_id).error
    assert team.queue.claim_part(other, "late") is None
