"""Questions to a model."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.app.http.bodies import Accepts
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.routes.asking import (
    INPUT,
    Answer,
    Input,
    answer_classification,
    answer_with_times,
    as_csv,
    as_json,
    ask,
)
from trellis_hmm.app.routes.parameters import (
    FrameSeconds,
    MetricChoice,
    PerSpeaker,
    Ref,
    TableFormat,
    TimesFormat,
)
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.answers import labels, paths, samples, verification
from trellis_hmm.core.answers.results import Classification, Decoding, Scores
from trellis_hmm.core.answers.samples import Sample
from trellis_hmm.core.answers.verification import Verdict
from trellis_hmm.core.classification.verification import Against
from trellis_hmm.core.formats.results.series import paths_csv
from trellis_hmm.core.registry.jobs.requests import Seed
from trellis_hmm.core.registry.names import ShortText

router = APIRouter(prefix="/v1", tags=["Inference"])


class SampleRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"length": 20}]})

    label: ShortText | None = Field(None, description="The HMM to draw from; else by the priors.")
    count: int = Field(1, ge=1, le=10_000)
    length: int | None = Field(
        None, ge=1, le=2**53, description="100 by default. With exit probabilities, the most."
    )
    seed: Seed = 0


SAMPLE_REQUEST = Accepts(SampleRequest)


@router.post("/models/{ref}/score", response_model=Answer[Scores], openapi_extra=INPUT.openapi)
def score(ref: Ref, body: Input, registry: RegistryDep) -> Response:
    """The log-likelihood over all paths under each label's HMM; null if it is impossible."""
    return as_json(ask(labels.score, registry.versions.load(ref), body, registry))


@router.post(
    "/models/{ref}/classify",
    response_model=Answer[Classification],
    responses=also_answers("text/csv"),
    openapi_extra=INPUT.openapi,
)
def classify(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    per_speaker: PerSpeaker = False,
    metric: MetricChoice = "likelihood",
    format: TableFormat = "json",
) -> Response:
    """The most probable label, and the probability of each."""
    loaded = registry.versions.load(ref)
    return answer_classification(loaded, body, registry, per_speaker, format, metric)


@router.post(
    "/models/{ref}/decode",
    response_model=Answer[Decoding],
    responses=also_answers("text/plain", "text/csv"),
    openapi_extra=INPUT.openapi,
)
def decode(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    label: Annotated[ShortText | None, Query(description="Align to this label's HMM.")] = None,
    metric: MetricChoice = "likelihood",
    format: Literal[TimesFormat, "csv"] = "json",
    frame_seconds: FrameSeconds = 0.01,
) -> Response:
    """The best path through the states."""
    question = partial(paths.decode, label=label, metric=metric)
    answer = ask(question, registry.versions.load(ref), body, registry)
    if format == "csv":
        return as_csv(answer, paths_csv)
    return answer_with_times(answer, format, frame_seconds)


@router.post("/models/{ref}/verify", response_model=Answer[Verdict], openapi_extra=INPUT.openapi)
def verify(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    claim: Annotated[ShortText, Query(description="The label that each sequence claims.")],
    false_accept: Annotated[
        float | None,
        Query(gt=0, lt=1, description="The share of false claims to let in; 0.01 by default."),
    ] = None,
    against: Annotated[
        Against, Query(description="Whose false claims that share is of.")
    ] = "enrolled",
) -> Response:
    """Weigh a claim against the background model, or else against the other labels."""
    question = partial(verification.verify, claim=claim, false_accept=false_accept, against=against)
    return as_json(ask(question, registry.versions.load(ref), body, registry))


@router.post(
    "/models/{ref}/sample", response_model=Answer[Sample], openapi_extra=SAMPLE_REQUEST.openapi
)
def sample(
    ref: Ref, body: Annotated[SampleRequest, Depends(SAMPLE_REQUEST)], registry: RegistryDep
) -> Response:
    """Draw sequences from the model."""
    exact, model = registry.versions.load(ref)
    drawn = samples.sample(
        model, label=body.label, count=body.count, length=body.length, seed=body.seed
    )
    return as_json(Answer(model=exact, results=drawn))
