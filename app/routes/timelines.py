"""Long recordings, labelled stretch by stretch."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.idempotency import OnceDep
from trellis_hmm.app.routes.asking import emotion_model
from trellis_hmm.app.routes.jobs import accepted
from trellis_hmm.app.routes.parameters import Ref
from trellis_hmm.app.service import RegistryDep, ServiceDep
from trellis_hmm.core.answers.timeline import TimelineOptions, make_timeline
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.reading.files import File, Upload
from trellis_hmm.core.registry.jobs.records import Job
from trellis_hmm.core.registry.jobs.requests import TimelineRequest
from trellis_hmm.core.registry.jobs.results import TimelineResult
from trellis_hmm.core.registry.models.versions import Loaded
from trellis_hmm.core.registry.registry import Registry

router = APIRouter(prefix="/v1", tags=["Emotion"])

RECORDING: Accepts[BaseModel] = Accepts(form_fields={}, bare_file=True)
Recording = Annotated[Files, Depends(RECORDING)]

_LONGEST_WAIT_SECONDS = 600  # of audio; more belongs in a job


class _WithModel(TimelineOptions):
    model: str | None = Field(None, description="A ref, in place of the default emotion model.")

    @property
    def options(self) -> TimelineOptions:
        return TimelineOptions(**self.model_dump(exclude={"model"}))


@router.post("/emotion/timeline", openapi_extra=RECORDING.openapi)
def emotion_timeline(
    body: Recording, registry: RegistryDep, query: Annotated[_WithModel, Query()]
) -> TimelineResult:
    """The emotion along one recording of up to ten minutes."""
    return _answer(emotion_model(registry, query.model), body, registry, query.options)


@router.post("/models/{ref}/timeline", openapi_extra=RECORDING.openapi, tags=["Inference"])
def timeline(
    ref: Ref, body: Recording, registry: RegistryDep, options: Annotated[TimelineOptions, Query()]
) -> TimelineResult:
    """The labels along one recording of up to ten minutes."""
    return _answer(registry.versions.load(ref), body, registry, options)


@router.post("/timelines", status_code=202, openapi_extra=RECORDING.openapi)
def start_timeline(
    body: Recording,
    service: ServiceDep,
    once: OnceDep,
    response: Response,
    query: Annotated[_WithModel, Query()],
) -> Job:
    """The same as a job, for recordings of any length. The job's result is the timeline."""
    name, file = _only_recording(body)
    ref = emotion_model(service.registry, query.model).ref
    request = TimelineRequest(model=ref, name=name, options=query.options)
    job = once.run(body, Job, lambda: service.registry.jobs.submit_timeline(request, file))
    return accepted(job, service, response)


def _answer(
    loaded: Loaded, body: Files, registry: Registry, options: TimelineOptions
) -> TimelineResult:
    name, file = _only_recording(body)
    limits = registry.settings.limits
    if limits.audio_seconds > _LONGEST_WAIT_SECONDS:
        limits = limits.model_copy(update={"audio_seconds": _LONGEST_WAIT_SECONDS})
    try:
        found = make_timeline(loaded.model, file, name, options, limits=limits)
    except TooLarge:
        raise TooLarge(
            f"{name} is longer than the {limits.audio_seconds:,} s that this route takes; "
            "send it to POST /v1/timelines, which runs as a job"
        ) from None
    return TimelineResult(model=loaded.ref, **dict(found))


def _only_recording(body: Files) -> Upload:
    if len(body.uploads) != 1:
        raise InvalidInput(f"a timeline takes one recording, but there are {len(body.uploads)}")
    [upload] = body.uploads
    return Upload(File.of(upload).where, upload.file)
