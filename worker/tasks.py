"""What a worker does with a job: claim it, load its data, call the engine, store the result."""

import logging
from pathlib import Path

from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.inference.timeline import make_timeline
from trellis_hmm.core.registry.datasets.snapshot import Snapshot
from trellis_hmm.core.registry.jobs.lease import Lease
from trellis_hmm.core.registry.jobs.requests import (
    EvaluationRequest,
    TimelineRequest,
    TrainingRequest,
)
from trellis_hmm.core.registry.models.card import Card, Seen, TrainingData
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.training.pipeline import Training, train
from trellis_hmm.worker.scratch import job_folder

log = logging.getLogger(__name__)


def run_job(registry: Registry, job_id: str, worker: str) -> None:
    """Safe to call any number of times: only the call that claims the job does anything."""
    lease = registry.queue.claim(job_id, worker)
    if lease is None:
        return
    log.info("%s %s started", lease.kind, job_id)
    run = {"training": _run_training, "evaluation": _run_evaluation, "timeline": _run_timeline}
    with (
        lease.working(),
        job_folder(registry.settings.scratch_dir, job_id, lease.attempt) as folder,
    ):
        run[lease.kind](registry, lease, folder)
    job = registry.jobs.get(job_id)
    if job.has_ended:
        registry.job_files.clear(job_id)
    log.info("%s %s: %s", job.kind, job_id, ", ".join(filter(None, [job.state, job.error])))


def _run_training(registry: Registry, lease: Lease, scratch: Path) -> None:
    request = TrainingRequest.model_validate(lease.request)
    data = _snapshot(registry, lease, request)
    base = registry.versions.load(request.base).model if request.base else None
    training = train(
        request.recipe, data, base=base, seed=request.seed, monitor=lease.monitor, scratch=scratch
    )
    n_test = sum(entry.description.split == "test" for entry in data.entries)
    if request.split is None and n_test:
        training.report.warnings.append(
            f"no split was chosen, so the training used the test split too ({n_test:,} sequences); "
            'pass "split": "train" to keep them for an evaluation'
        )
    card = _card(registry, request, data, training)
    with (
        registry.versions.draft(training.model, card) as draft,
        lease.finishing() as (session, result),
    ):
        result["model"] = registry.versions.insert(session, request.name, draft, lease.job_id)
        result |= training.report.model_dump(mode="json")


def _run_evaluation(registry: Registry, lease: Lease, scratch: Path) -> None:
    request = EvaluationRequest.model_validate(lease.request)
    data = _snapshot(registry, lease, request)
    if request.model is not None:
        evaluation = evaluate_model(
            registry.versions.load(request.model).model,
            data,
            name=request.model,
            trained_on=registry.versions.card(request.model).training_entries,
            per_speaker=request.per_speaker,
            seed=request.seed,
            monitor=lease.monitor,
            scratch=scratch,
        )
    else:
        assert request.recipes is not None and request.protocol is not None
        evaluation = evaluate_recipes(
            request.recipes,
            request.protocol,
            data,
            per_speaker=request.per_speaker,
            seed=request.seed,
            monitor=lease.monitor,
            scratch=scratch,
        )
    with lease.finishing() as (_, result):
        result |= evaluation.model_dump(mode="json")


def _run_timeline(registry: Registry, lease: Lease, scratch: Path) -> None:
    request, recording = TimelineRequest.model_validate(lease.request), scratch / "recording"
    registry.job_files.fetch_recording(lease.job_id, lease.recording_digest, recording)
    with recording.open("rb") as file:
        timeline = make_timeline(
            registry.versions.load(request.model).model,
            file,
            request.name,
            request.options,
            limits=registry.settings.limits,
            monitor=lease.monitor,
        )
    with lease.finishing() as (_, result):
        result |= {"model": request.model, **timeline.model_dump(mode="json")}


def _snapshot(
    registry: Registry, lease: Lease, request: TrainingRequest | EvaluationRequest
) -> Snapshot:
    return registry.datasets.snapshot(
        request.dataset, request.split, last_key=lease.last_sequence_key
    )


def _card(registry: Registry, request: TrainingRequest, data: Snapshot, training: Training) -> Card:
    inherited = registry.versions.card(request.base).trained_on if request.base else []
    own = [Seen(entry.digest, entry.description.speaker) for entry in data.entries]
    return Card(
        origin="trained",
        recipe=training.recipe.model_dump(mode="json"),
        seed=request.seed,
        data=TrainingData(
            dataset=request.dataset,
            split=request.split,
            n_sequences=len(data.entries),
            fingerprint=data.fingerprint,
        ),
        base=request.base,
        trained_on=list(dict.fromkeys(inherited + own)),
        **training.report.model_dump(mode="json"),
    )
