"""Questions to a recogniser: which words were said, and when."""

from functools import partial
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Depends, Query, Response

from trellis_hmm.app import renderings
from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.downloads import download
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.inputs import Sequences
from trellis_hmm.app.routes.inference import INPUT, Answer, Input, MetricChoice, as_json, ask
from trellis_hmm.app.routes.models import Ref
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.connected import answers
from trellis_hmm.core.connected.answers import ForcedAlignment, Recognition
from trellis_hmm.core.formats.alignments import write_mlf
from trellis_hmm.core.formats.text import clean_transcript

router = APIRouter(prefix="/v1", tags=["Connected speech"])

Timed = TypeVar("Timed", bound=Recognition)

_LONGEST_IN_URL = 4000  # characters; percent-encoded, more might not fit a request line
_SHARED_TRANSCRIPT = "The words, for the sequences that have no transcript of their own."
TRANSCRIBED = Accepts(Sequences, form_fields={"transcript": _SHARED_TRANSCRIPT}, bare_file=True)

TimesFormat = Literal["json", "mlf", "textgrid"]
FrameSeconds = Annotated[
    float, Query(ge=1e-6, le=1e6, description="For `mlf` and `textgrid` without a front end.")
]


@router.post(
    "/models/{ref}/recognize",
    response_model=Answer[Recognition],
    responses=also_answers("text/plain"),
    openapi_extra=INPUT.openapi,
)
def recognize(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    metric: MetricChoice = "likelihood",
    language_weight: Annotated[float | None, Query(ge=0, le=1e4)] = None,
    insertion_penalty: Annotated[float | None, Query(ge=-1e4, le=1e4)] = None,
    beam: Annotated[float | None, Query(ge=1, le=1e6)] = None,
    max_active: Annotated[int | None, Query(ge=1, le=100_000)] = None,
    format: TimesFormat = "json",
    frame_seconds: FrameSeconds = 0.01,
) -> Response:
    """The most probable words, with their times. Search settings default to the model's own."""
    settings = {
        "language_weight": language_weight,
        "insertion_penalty": insertion_penalty,
        "beam": beam,
        "max_active": max_active,
    }
    given = {key: value for key, value in settings.items() if value is not None}
    question = partial(answers.recognize, metric=metric, search=given)
    answer = ask(question, registry.versions.load(ref), body, registry)
    return _rendered(answer, format, frame_seconds)


@router.post(
    "/models/{ref}/align",
    response_model=Answer[ForcedAlignment],
    responses=also_answers("text/plain"),
    openapi_extra=TRANSCRIBED.openapi,
)
def align(
    ref: Ref,
    body: Annotated[Sequences | Files, Depends(TRANSCRIBED)],
    registry: RegistryDep,
    transcript: Annotated[
        str, Query(max_length=_LONGEST_IN_URL, description=_SHARED_TRANSCRIPT)
    ] = "",
    format: TimesFormat = "json",
    frame_seconds: FrameSeconds = 0.01,
) -> Response:
    """The times of a known transcript's words, phones and states."""
    if isinstance(body, Files):
        transcript = body.fields.get("transcript", transcript)
    question = partial(answers.align, transcript=clean_transcript(transcript, "the transcript"))
    answer = ask(question, registry.versions.load(ref), body, registry)
    return _rendered(answer, format, frame_seconds)


def _rendered(answer: Answer[Timed], format: TimesFormat, frame_seconds: float) -> Response:
    if format == "json":
        return as_json(answer)
    alignments = [renderings.word_tiers(result, frame_seconds) for result in answer.results]
    if format == "mlf":
        return download(write_mlf(alignments), "text/plain", answer.model, "mlf")
    return download(renderings.only_textgrid(alignments), "text/plain", answer.model, "TextGrid")
