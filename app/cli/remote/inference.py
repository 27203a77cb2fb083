"""The questions to a model, each named after its route."""

from typing import Annotated, Literal

import typer

from trellis_hmm.app.cli.remote import answers, speech
from trellis_hmm.app.cli.remote.jobs import follow
from trellis_hmm.app.cli.remote.session import (
    AsCsv,
    AsJson,
    Columns,
    Key,
    Metric,
    Paths,
    Pattern,
    PerSpeaker,
    Ref,
    Url,
    connected,
    stated,
)
from trellis_hmm.app.cli.terminal import sending, show
from trellis_hmm.core.formats.results.series import paths_csv

commands = typer.Typer()

_SEARCH = typer.Option(help="[default: the model's own]")


@commands.command()
def classify(
    model: Ref,
    paths: Paths,
    per_speaker: PerSpeaker = False,
    metric: Metric = None,
    columns: Columns = None,
    pattern: Pattern = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Label audio or feature files with a model."""
    with connected(url, key) as client, sending() as progress:
        answer = client.classify(
            model,
            paths,
            per_speaker=per_speaker,
            metric=metric,
            progress=progress,
            **stated(columns, pattern),
        )
    show(answer, as_json, answers.show_labels)


@commands.command()
def score(
    model: Ref,
    paths: Paths,
    columns: Columns = None,
    pattern: Pattern = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Give the log-likelihood under each label's HMM."""
    with connected(url, key) as client, sending() as progress:
        answer = client.score(model, paths, progress=progress, **stated(columns, pattern))
    show(answer, as_json, answers.show_scores)


@commands.command()
def decode(
    model: Ref,
    paths: Paths,
    label: Annotated[str | None, typer.Option(help="Align to this label's HMM.")] = None,
    metric: Metric = None,
    columns: Columns = None,
    pattern: Pattern = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Find the best path through the states."""
    with connected(url, key) as client, sending() as progress:
        answer = client.decode(
            model, paths, label=label, metric=metric, progress=progress, **stated(columns, pattern)
        )
    show(answer, as_json, answers.in_csv(paths_csv) if as_csv else answers.show_paths)


@commands.command()
def verify(
    model: Ref,
    paths: Paths,
    claim: Annotated[str, typer.Option(help="The label that each sequence claims.")],
    false_accept: Annotated[
        float | None, typer.Option(help="The share of false claims to let in. [default: 0.01]")
    ] = None,
    against: Annotated[
        Literal["enrolled", "strangers"], typer.Option(help="Whose false claims.")
    ] = "enrolled",
    columns: Columns = None,
    pattern: Pattern = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Accept or reject a claim about who is speaking."""
    with connected(url, key) as client, sending() as progress:
        answer = client.verify(
            model,
            paths,
            claim=claim,
            false_accept=false_accept,
            against=against,
            progress=progress,
            **stated(columns, pattern),
        )
    show(answer, as_json, answers.show_verdicts)


@commands.command()
def recognize(
    model: Ref,
    paths: Paths,
    metric: Metric = None,
    language_weight: Annotated[float | None, _SEARCH] = None,
    insertion_penalty: Annotated[float | None, _SEARCH] = None,
    beam: Annotated[float | None, _SEARCH] = None,
    max_active: Annotated[int | None, _SEARCH] = None,
    columns: Columns = None,
    pattern: Pattern = None,
    format: speech.Format = None,
    output: speech.Output = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Find the words in connected speech."""
    speech.check_options(format, output, as_json)
    with connected(url, key) as client, sending() as progress:
        answer = client.recognize(
            model,
            paths,
            metric=metric,
            language_weight=language_weight,
            insertion_penalty=insertion_penalty,
            beam=beam,
            max_active=max_active,
            progress=progress,
            **stated(columns, pattern),
        )
    if format:
        speech.write_answer(answer, format, output)
    else:
        show(answer, as_json, answers.show_words)


@commands.command()
def align(
    model: Ref,
    paths: Paths,
    transcript: Annotated[
        str | None, typer.Option(help="For the sequences that have none of their own.")
    ] = None,
    columns: Columns = None,
    pattern: Pattern = None,
    format: speech.Format = None,
    output: speech.Output = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Find the times of known words."""
    speech.check_options(format, output, as_json)
    with connected(url, key) as client, sending() as progress:
        answer = client.align(
            model, paths, transcript=transcript, progress=progress, **stated(columns, pattern)
        )
    if format:
        speech.write_answer(answer, format, output)
    else:
        show(answer, as_json, answers.show_alignments)


@commands.command()
def emotion(
    paths: Paths,
    model: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="In place of the default.")
    ] = None,
    timeline: Annotated[
        bool, typer.Option("--timeline", help="Label one long recording, stretch by stretch.")
    ] = False,
    per_speaker: PerSpeaker = False,
    metric: Metric = None,
    columns: Columns = None,
    pattern: Pattern = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Recognise the emotion in speech."""
    if timeline and (len(paths) > 1 or paths[0].is_dir() or per_speaker or metric):
        raise typer.BadParameter(
            "--timeline takes one recording, and neither --per-speaker nor --metric"
        )
    if timeline and (columns or pattern):
        raise typer.BadParameter("--timeline takes neither --columns nor --pattern")
    with connected(url, key) as client:
        if timeline:
            with sending() as progress:
                job = client.start_timeline(paths[0], model=model, progress=progress)
            follow(client, job, as_json, url)
        else:
            with sending() as progress:
                answer = client.emotion(
                    paths,
                    model=model,
                    per_speaker=per_speaker,
                    metric=metric,
                    progress=progress,
                    **stated(columns, pattern),
                )
            show(answer, as_json, answers.show_labels)
