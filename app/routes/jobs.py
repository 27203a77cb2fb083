"""Trainings, evaluations and alignments, which run as jobs."""

import io
import time
from collections.abc import AsyncIterator
from typing import Annotated

import anyio
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import EventSourceResponse

from trellis_hmm.app.http.bodies import Accepts
from trellis_hmm.app.http.downloads import download
from trellis_hmm.app.http.idempotency import OnceDep
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.http.paging import Page, PagerDep
from trellis_hmm.app.service import RegistryDep, Service, ServiceDep
from trellis_hmm.core.registry.jobs.records import Job, JobSummary
from trellis_hmm.core.registry.jobs.requests import (
    AlignmentRequest,
    EvaluationRequest,
    TrainingRequest,
)
from trellis_hmm.core.registry.storage.tables import JobKind, JobState

router = APIRouter(prefix="/v1", tags=["Jobs"])

TRAINING = Accepts(TrainingRequest)
EVALUATION = Accepts(EvaluationRequest)
ALIGNMENT = Accepts(AlignmentRequest)


def _find_job(id: str, registry: RegistryDep) -> Job:
    return registry.jobs.get(id)


JobDep = Annotated[Job, Depends(_find_job)]
Wait = Annotated[
    float, Query(ge=0, le=86_400, description="Seconds to hold the answer until the job ends.")
]


@router.post("/trainings", status_code=202, openapi_extra=TRAINING.openapi)
def start_training(
    body: Annotated[TrainingRequest, Depends(TRAINING)],
    service: ServiceDep,
    once: OnceDep,
    response: Response,
) -> Job:
    """Train on the data set as it is now, and register the result as a new version."""
    job = once.run(body, Job, lambda: service.registry.jobs.submit_training(body))
    return accepted(job, service, response)


@router.post("/evaluations", status_code=202, openapi_extra=EVALUATION.openapi)
def start_evaluation(
    body: Annotated[EvaluationRequest, Depends(EVALUATION)],
    service: ServiceDep,
    once: OnceDep,
    response: Response,
) -> Job:
    """Compare recipes on the same splits, or test one registered model."""
    job = once.run(body, Job, lambda: service.registry.jobs.submit_evaluation(body))
    return accepted(job, service, response)


@router.post("/alignments", status_code=202, openapi_extra=ALIGNMENT.openapi)
def start_alignment(
    body: Annotated[AlignmentRequest, Depends(ALIGNMENT)],
    service: ServiceDep,
    once: OnceDep,
    response: Response,
) -> Job:
    """Align a data set to its transcripts. The result lists the worst fits first."""
    job = once.run(body, Job, lambda: service.registry.jobs.submit_alignment(body))
    return accepted(job, service, response)


@router.get("/jobs")
def list_jobs(
    pager: PagerDep,
    registry: RegistryDep,
    state: JobState | None = None,
    kind: JobKind | None = None,
) -> Page[JobSummary]:
    """The newest first, without their results."""
    return pager.answer(registry.jobs.page(pager.wanted, state=state, kind=kind))


@router.get("/jobs/{id}")
async def get_job(job: JobDep, service: ServiceDep, request: Request, wait: Wait = 0) -> Job:
    async for update in _watch(job, service, wait):
        job = update
        if await request.is_disconnected():
            break
    return job


@router.get("/jobs/{id}/events", response_class=EventSourceResponse)
async def follow_job(job: JobDep, service: ServiceDep) -> AsyncIterator[Job]:
    """Server-sent events: the job as it is now, and again at each change until it ends."""
    yield job
    async for update in _watch(job, service, float("inf")):
        if update != job:
            job = update
            yield job


@router.get("/jobs/{id}/files", response_class=Response, responses=also_answers("application/zip"))
def get_job_files(job: JobDep, registry: RegistryDep) -> Response:
    """An alignment's TextGrids, named like the recordings."""
    registry.jobs.write_files(job, file := io.BytesIO())
    return download(file.getvalue(), "application/zip", job.request["model"], "TextGrids.zip")


@router.post("/jobs/{id}/cancel")
def cancel_job(id: str, registry: RegistryDep) -> Job:
    """A cancelled job registers nothing. One that has already ended is left as it is."""
    return registry.jobs.cancel(id)


def accepted(job: Job, service: Service, response: Response) -> Job:
    service.broker.announce(job.id)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


async def _watch(job: Job, service: Service, seconds: float) -> AsyncIterator[Job]:
    """Read the job over and over, holding no thread in between, and often while it is new."""
    start = time.monotonic()
    while not (job.has_ended or service.closing.is_set()):
        waited = time.monotonic() - start
        if waited >= seconds:
            return
        await anyio.sleep(min(0.025 + waited / 50, 0.25, seconds - waited))
        job = await run_in_threadpool(service.registry.jobs.get, job.id)
        yield job
