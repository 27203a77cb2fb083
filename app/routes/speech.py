"""Questions to a recogniser: which words were said, and when. It can also be given new words."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.idempotency import OnceDep
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.routes.asking import INPUT, Answer, Input, answer_with_times, ask
from trellis_hmm.app.routes.inputs import SequenceList
from trellis_hmm.app.routes.parameters import FrameSeconds, MetricChoice, Ref, WordsFormat
from trellis_hmm.app.routes.uploads import READING_FIELDS
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.answers import words
from trellis_hmm.core.answers.words import ForcedAlignment, Recognition
from trellis_hmm.core.base.text import clean_transcript
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.registry.language.references import is_reference
from trellis_hmm.core.registry.models.records import Registered
from trellis_hmm.core.registry.names import Name
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.training.new_words import with_words

router = APIRouter(prefix="/v1", tags=["Connected speech"])


_LONGEST_IN_URL = 4000  # characters; percent-encoded, more might not fit a request line
_SHARED_TRANSCRIPT = "The words, for the sequences that have no transcript of their own."
TRANSCRIBED = Accepts(
    SequenceList, form_fields={"transcript": _SHARED_TRANSCRIPT} | READING_FIELDS, bare_file=True
)


class NewWords(BaseModel):
    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"lexicon": "trellis T R EH L IH S"}]}
    )

    lexicon: str = Field(description="An uploaded lexicon's name, or the text of one.")
    name: Name | None = Field(None, description="The model that gets the version, if another.")


NEW_WORDS = Accepts(NewWords)


@router.post(
    "/models/{ref}/recognize",
    response_model=Answer[Recognition],
    responses=also_answers("text/plain", "text/csv"),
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
    format: WordsFormat = "json",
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
    responses=also_answers("text/plain", "text/csv"),
    openapi_extra=TRANSCRIBED.openapi,
)
def align(
    ref: Ref,
    body: Annotated[SequenceList | Files, Depends(TRANSCRIBED)],
    registry: RegistryDep,
    transcript: Annotated[
        str, Query(max_length=_LONGEST_IN_URL, description=_SHARED_TRANSCRIPT)
    ] = "",
    format: WordsFormat = "json",
    frame_seconds: FrameSeconds = 0.01,
) -> Response:
    """The times of a known transcript's words, phones and states."""
    if isinstance(body, Files):
        transcript = body.fields.get("transcript", transcript)
    transcript = clean_transcript(transcript, "the transcript")
    question = partial(words.align, transcript=transcript, limits=registry.settings.limits)
    answer = ask(question, registry.versions.load(ref), body, registry)
    if len(answer.results) > 1:
        unknown = (word for result in answer.results for word in result.unknown_words)
        answer.warnings += words.unknown_words_warning(unknown)
    return answer_with_times(answer, format, frame_seconds)


@router.post("/models/{ref}/words", status_code=201, openapi_extra=NEW_WORDS.openapi)
def add_words(
    ref: Ref,
    body: Annotated[NewWords, Depends(NEW_WORDS)],
    registry: RegistryDep,
    once: OnceDep,
    response: Response,
) -> Registered:
    """Register a new version that also knows these words. Nothing is trained."""
    registered = once.run(body, Registered, lambda: _register_with_words(ref, body, registry))
    response.headers["Location"] = f"{router.prefix}/models/{registered.model}"
    return registered


def _register_with_words(ref: str, body: NewWords, registry: Registry) -> Registered:
    (base, model), text, warnings = registry.versions.load(ref), body.lexicon, list[str]()
    if is_reference(text):
        text = registry.language.text("lexicon", text)
    model = with_words(model, read_lexicon(text), warnings)
    card = registry.versions.card(base)
    card = card.model_copy(update={"base": base, "warnings": card.warnings + warnings})
    name = body.name or base.partition("@")[0]
    return Registered(model=registry.versions.register(name, model, card), warnings=warnings)
