"""Questions to a recogniser: which words were said, and when."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.routes.asking import INPUT, Answer, Input, answer_with_times, ask
from trellis_hmm.app.routes.inputs import SequenceList
from trellis_hmm.app.routes.parameters import FrameSeconds, MetricChoice, Ref, TimesFormat
from trellis_hmm.app.routes.uploads import READING_FIELDS
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.answers import words
from trellis_hmm.core.answers.words import ForcedAlignment, Recognition
from trellis_hmm.core.base.text import clean_transcript

router = APIRouter(prefix="/v1", tags=["Connected speech"])


_LONGEST_IN_URL = 4000  # characters; percent-encoded, more might not fit a request line
_SHARED_TRANSCRIPT = "The words, for the sequences that have no transcript of their own."
TRANSCRIBED = Accepts(
    SequenceList, form_fields={"transcript": _SHARED_TRANSCRIPT} | READING_FIELDS, bare_file=True
)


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
    question = partial(words.recognize, metric=metric, search=given)
    answer = ask(question, registry.versions.load(ref), body, registry)
    return answer_with_times(answer, format, frame_seconds)


@router.post(
    "/models/{ref}/align",
    response_model=Answer[ForcedAlignment],
    responses=also_answers("text/plain"),
    openapi_extra=TRANSCRIBED.openapi,
)
def align(
    ref: Ref,
    body: Annotated[SequenceList | Files, Depends(TRANSCRIBED)],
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
    question = partial(words.align, transcript=clean_transcript(transcript, "the transcript"))
    answer = ask(question, registry.versions.load(ref), body, registry)
    return answer_with_times(answer, format, frame_seconds)
