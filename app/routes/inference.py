"""Questions to a model."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Generic, Literal, TypeVar

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.app import renderings
from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.downloads import download
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.inputs import Sequences
from trellis_hmm.app.routes.models import Ref
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.formats.uploads import read_uploads
from trellis_hmm.core.inference import answers
from trellis_hmm.core.inference.results import Classification, Decoding, Sample, Scores
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.registry.jobs.requests import Seed
from trellis_hmm.core.registry.models.versions import Loaded
from trellis_hmm.core.registry.names import ShortText
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.verification.answers import Verdict, verify
from trellis_hmm.core.verification.thresholds import Against

router = APIRouter(prefix="/v1", tags=["Inference"])

Result = TypeVar("Result")


class Answer(BaseModel, Generic[Result]):
    model: str = Field(description="The version that answered.", examples=["digits@3"])
    results: list[Result] = Field(description="In the order of the input.")
    warnings: list[str] = Field([], description="About the files, such as any that were skipped.")


class SampleRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"length": 20}]})

    label: ShortText | None = Field(None, description="The HMM to draw from; else by the priors.")
    count: int = Field(1, ge=1, le=10_000)
    length: int | None = Field(
        None, ge=1, le=2**53, description="100 by default. With exit probabilities, the most."
    )
    seed: Seed = 0


INPUT = Accepts(Sequences, form_fields={}, bare_file=True)
SAMPLE_REQUEST = Accepts(SampleRequest)

Input = Annotated[Sequences | Files, Depends(INPUT)]
TableFormat = Literal["json", "csv"]
MetricChoice = Annotated[Metric, Query(description="How a frame is scored against a state.")]
PerSpeaker = Annotated[
    bool,
    Query(
        description="Judge each clip against the others of its speaker; those that name none are "
        "one voice. Needs four clips or more of each, in a mix of labels."
    ),
]


@router.post("/models/{ref}/score", response_model=Answer[Scores], openapi_extra=INPUT.openapi)
def score(ref: Ref, body: Input, registry: RegistryDep) -> Response:
    """The log-likelihood over all paths under each label's HMM; null if it is impossible."""
    return as_json(ask(answers.score, registry.versions.load(ref), body, registry))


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
    responses=also_answers("text/plain"),
    openapi_extra=INPUT.openapi,
)
def decode(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    label: Annotated[ShortText | None, Query(description="Align to this label's HMM.")] = None,
    metric: MetricChoice = "likelihood",
    format: Literal["json", "mlf", "textgrid"] = "json",
    frame_seconds: Annotated[
        float, Query(ge=1e-6, le=1e6, description="For `mlf` and `textgrid` without a front end.")
    ] = 0.01,
) -> Response:
    """The best path through the states."""
    question = partial(answers.decode, label=label, metric=metric)
    answer = ask(question, registry.versions.load(ref), body, registry)
    if format == "mlf":
        mlf = renderings.as_mlf(answer.results, frame_seconds)
        return download(mlf, "text/plain", answer.model, "mlf")
    if format == "textgrid":
        textgrid = renderings.as_textgrid(answer.results, frame_seconds)
        return download(textgrid, "text/plain", answer.model, "TextGrid")
    return as_json(answer)


@router.post("/models/{ref}/verify", response_model=Answer[Verdict], openapi_extra=INPUT.openapi)
def verify_claim(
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
    question = partial(verify, claim=claim, false_accept=false_accept, against=against)
    return as_json(ask(question, registry.versions.load(ref), body, registry))


@router.post(
    "/models/{ref}/sample", response_model=Answer[Sample], openapi_extra=SAMPLE_REQUEST.openapi
)
def sample(
    ref: Ref, body: Annotated[SampleRequest, Depends(SAMPLE_REQUEST)], registry: RegistryDep
) -> Response:
    """Draw sequences from the model."""
    exact, model = registry.versions.load(ref)
    samples = answers.sample(
        model, label=body.label, count=body.count, length=body.length, seed=body.seed
    )
    return as_json(Answer(model=exact, results=samples))


def answer_classification(
    loaded: Loaded,
    body: Sequences | Files,
    registry: Registry,
    per_speaker: bool,
    format: TableFormat,
    metric: Metric = "likelihood",
) -> Response:
    answer = ask(
        partial(answers.classify, per_speaker=per_speaker, metric=metric), loaded, body, registry
    )
    if format == "csv":
        table = renderings.as_csv(answer.results, loaded.model.labels)
        return download(table, "text/csv", answer.model, "csv")
    return as_json(answer)


def ask(
    question: Callable[[Model, Iterable[Example]], list[Result]],
    loaded: Loaded,
    body: Sequences | Files,
    registry: Registry,
) -> Answer[Result]:
    limits = registry.settings.limits
    warnings: list[str] = []
    if isinstance(body, Files):
        examples = read_uploads(body.uploads, limits=limits, warn=warnings.append)
    else:
        examples = body.numbered_examples(limits)
    results = question(loaded.model, examples)
    return Answer(model=loaded.ref, results=results, warnings=warnings)


def as_json(answer: BaseModel) -> Response:
    """Returning the model itself would have FastAPI validate it again, on another thread."""
    return Response(answer.model_dump_json(), media_type="application/json")
