"""The questions about the states of a series, each named after its route."""

from typing import Annotated

import typer

from trellis_hmm.app.cli.remote import answers
from trellis_hmm.app.cli.remote.session import (
    AsCsv,
    AsJson,
    Columns,
    Key,
    Paths,
    Pattern,
    Ref,
    Url,
    connected,
    stated,
)
from trellis_hmm.app.cli.terminal import Json, sending, show, table
from trellis_hmm.core.formats.results.series import forecasts_csv, posteriors_csv

commands = typer.Typer()

Label = Annotated[str | None, typer.Option(help="Whose HMM, if the model has several.")]


@commands.command()
def posteriors(
    model: Ref,
    paths: Paths,
    filtered: Annotated[
        bool, typer.Option("--filtered", help="Judge each frame from the past alone.")
    ] = False,
    label: Label = None,
    columns: Columns = None,
    pattern: Pattern = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Give each frame's likeliest state, and its surprise."""
    with connected(url, key) as client, sending() as progress:
        answer = client.posteriors(
            model,
            paths,
            filtered=filtered,
            label=label,
            progress=progress,
            **stated(columns, pattern),
        )
    show(answer, as_json, answers.in_csv(posteriors_csv) if as_csv else _show_posteriors)


@commands.command()
def forecast(
    model: Ref,
    paths: Paths,
    steps: Annotated[int, typer.Option(help="How many frames ahead.")] = 1,
    label: Label = None,
    columns: Columns = None,
    pattern: Pattern = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Give the states and values to expect next."""
    with connected(url, key) as client, sending() as progress:
        answer = client.forecast(
            model, paths, steps=steps, label=label, progress=progress, **stated(columns, pattern)
        )
    show(answer, as_json, answers.in_csv(forecasts_csv) if as_csv else _show_forecasts)


@commands.command()
def states(
    model: Ref, label: Label = None, as_json: AsJson = False, url: Url = None, key: Key = None
) -> None:
    """Show what each state emits, and how long it lasts."""
    with connected(url, key) as client:
        show(client.states(model, label=label), as_json, _show_states)


def _show_posteriors(answer: Json) -> None:
    rows = (
        [
            result["id"],
            result["times"][frame] if result["times"] else frame,
            *_likeliest(result, shares),
            answers.number(result["surprise"][frame]),
        ]
        for result in answer["results"]
        for frame, shares in enumerate(result["posteriors"])
    )
    table(["sequence", "time", "state", "probability", "surprise"], rows, answers.NO_PATH)
    answers.show_remarks(answer)


def _show_forecasts(answer: Json) -> None:
    rows = (
        [result["id"], step + 1, *_likeliest(result, shares), *map(_value, result["means"][step])]
        for result in answer["results"]
        for step, shares in enumerate(result["states"])
    )
    table(["sequence", "step", "state", "probability", *answer["results"][0]["columns"]], rows)
    answers.show_remarks(answer)


def _show_states(facts: Json) -> None:
    rows = (
        [
            name,
            f"{facts['stationary'][j]:.1%}",
            f"{facts['durations'][j]:,.1f}" if facts["durations"][j] else "for ever",
            *map("{:.4g} ± {:.3g}".format, facts["means"][j], facts["deviations"][j]),
        ]
        for j, name in enumerate(facts["state_names"])
    )
    table(["state", "share", "mean stay", *facts["columns"]], rows)


def _likeliest(result: Json, shares: list[float]) -> list[str]:
    return [result["state_names"][shares.index(max(shares))], f"{max(shares):.1%}"]


def _value(mean: float) -> str:
    return f"{mean:.5g}"
