"""From a request's input to a model's answer, in the format that was asked for."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Response
from pydantic import BaseModel, Field

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.downloads import download
from trellis_hmm.app.routes import renderings
from trellis_hmm.app.routes.inputs import SequenceList
from trellis_hmm.app.routes.parameters import TableFormat, WordsFormat
from trellis_hmm.app.routes.uploads import READING_FIELDS, FormReading
from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.answers.results import Decoding
from trellis_hmm.core.answers.words import Recognition
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.formats.reading.options import Target
from trellis_hmm.core.formats.results.series import Results
from trellis_hmm.core.formats.results.times import write_times
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.models.starter import default_emotion_model
from trellis_hmm.core.registry.models.versions import Loaded
from trellis_hmm.core.registry.registry import Registry

Result = TypeVar("Result")
Timed = TypeVar("Timed", bound=Decoding | Recognition)


class Answer(BaseModel, Generic[Result]):
    model: str = Field(description="The version that answered.", examples=["digits@3"])
    results: list[Result] = Field(description="In the order of the input.")
    warnings: list[str] = Field([], description="About the files, such as any that were skipped.")


INPUT = Accepts(SequenceList, form_fields=READING_FIELDS, bare_file=True)
Input = Annotated[SequenceList | Files, Depends(INPUT)]


def answer_classification(
    loaded: Loaded,
    body: SequenceList | Files,
    registry: Registry,
    per_speaker: bool,
    format: TableFormat,
    metric: Metric,
) -> Response:
    answer = ask(partial(classify, per_speaker=per_speaker, metric=metric), loaded, body, registry)
    if format == "csv":
        table = renderings.as_csv(answer.results, loaded.model.labels)
        return download(table, "text/csv", answer.model, "csv")
    return as_json(answer)


def answer_with_times(answer: Answer[Timed], format: WordsFormat, frame_seconds: float) -> Response:
    if format == "json":
        return as_json(answer)
    text = write_times([result.model_dump() for result in answer.results], format, frame_seconds)
    extension = "TextGrid" if format == "textgrid" else format
    return download(text, "text/csv" if format == "csv" else "text/plain", answer.model, extension)


def ask(
    question: Callable[[Model, Iterable[Example]], list[Result]],
    loaded: Loaded,
    body: SequenceList | Files,
    registry: Registry,
) -> Answer[Result]:
    limits = registry.settings.limits
    warnings: list[str] = []
    if isinstance(body, Files):
        target = Target(loaded.model.summary.dimension, loaded.model.columns)
        examples = FormReading(body, limits, target, warnings).examples()
    else:
        examples = body.numbered_examples(limits)
    results = question(loaded.model, examples)
    return Answer(model=loaded.ref, results=results, warnings=warnings)


def as_json(answer: BaseModel) -> Response:
    """Returning the model itself would have FastAPI validate it again, on another thread."""
    return Response(answer.model_dump_json(), media_type="application/json")


def as_csv(answer: Answer[Result], write: Callable[[Results], str]) -> Response:
    """The byte-order mark makes Excel read it as UTF-8."""
    table = "\ufeff" + write(answer.model_dump()["results"])
    return download(table, "text/csv", answer.model, "csv")


def emotion_model(registry: Registry, ref: str | None) -> Loaded:
    if ref:
        return registry.versions.load(ref)
    return default_emotion_model(registry.versions, registry.settings.emotion_model)
