"""Questions about the states of a series."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.routes.asking import INPUT, Answer, Input, as_csv, as_json, ask
from trellis_hmm.app.routes.parameters import Ref, TableFormat
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.answers import series
from trellis_hmm.core.answers.series import Forecast, StateFacts, StatePosteriors
from trellis_hmm.core.formats.results.series import forecasts_csv, posteriors_csv
from trellis_hmm.core.registry.names import ShortText

router = APIRouter(prefix="/v1", tags=["Inference"])

Label = Annotated[ShortText | None, Query(description="Whose HMM, if the model has several.")]


class States(StateFacts):
    model: str


@router.post(
    "/models/{ref}/posteriors",
    response_model=Answer[StatePosteriors],
    responses=also_answers("text/csv"),
    openapi_extra=INPUT.openapi,
)
def posteriors(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    filtered: Annotated[bool, Query(description="Judge each frame from the past alone.")] = False,
    label: Label = None,
    format: TableFormat = "json",
) -> Response:
    """The probability of each state at each frame, and how surprising each frame is."""
    question = partial(series.posteriors, label=label, filtered=filtered)
    answer = ask(question, registry.versions.load(ref), body, registry)
    return as_csv(answer, posteriors_csv) if format == "csv" else as_json(answer)


@router.post(
    "/models/{ref}/forecast",
    response_model=Answer[Forecast],
    responses=also_answers("text/csv"),
    openapi_extra=INPUT.openapi,
)
def forecast(
    ref: Ref,
    body: Input,
    registry: RegistryDep,
    steps: Annotated[int, Query(ge=1, le=100_000, description="How many frames ahead.")] = 1,
    label: Label = None,
    format: TableFormat = "json",
) -> Response:
    """The states and the mean values to expect after each sequence."""
    question = partial(series.forecast, steps=steps, label=label)
    answer = ask(question, registry.versions.load(ref), body, registry)
    return as_csv(answer, forecasts_csv) if format == "csv" else as_json(answer)


@router.get("/models/{ref}/states")
def get_states(ref: Ref, registry: RegistryDep, label: Label = None) -> States:
    """What each state emits, how long it lasts, and its share of the time in the long run."""
    exact, model = registry.versions.load(ref)
    return States(model=exact, **dict(series.state_facts(model, label)))
