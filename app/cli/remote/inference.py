"""`classify`, `recognize` and `emotion`."""

from pathlib import Path
from typing import Annotated

import typer

from trellis_hmm.app.cli.remote.jobs import follow
from trellis_hmm.app.cli.remote.results import probability
from trellis_hmm.app.cli.remote.session import AsJson, Key, Ref, Url, connected
from trellis_hmm.app.cli.remote.terminal import Json, sending, show, table, tell, warn

commands = typer.Typer()

Paths = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, folders or zips.")]
PerSpeaker = Annotated[
    bool, typer.Option("--per-speaker", help="Judge each clip against its speaker's others.")
]


@commands.command()
def classify(
    model: Ref,
    paths: Paths,
    per_speaker: PerSpeaker = False,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Label audio or feature files with a model."""
    with connected(url, key) as client, sending() as progress:
        answer = client.classify(model, paths, per_speaker=per_speaker, progress=progress)
    show(answer, as_json, _show_labels)


@commands.command()
def recognize(
    model: Ref, paths: Paths, as_json: AsJson = False, url: Url = None, key: Key = None
) -> None:
    """Find the words in connected speech."""
    with connected(url, key) as client, sending() as progress:
        answer = client.infer(model, "recognize", paths, progress=progress)
    show(answer, as_json, _show_words)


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
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
) -> None:
    """Recognise the emotion in speech."""
    if timeline and (len(paths) > 1 or paths[0].is_dir() or per_speaker):
        raise typer.BadParameter("--timeline takes one recording, and no --per-speaker")
    with connected(url, key) as client:
        if timeline:
            with sending() as progress:
                job = client.timeline(paths[0], model=model, progress=progress)
            follow(client, job, as_json, url)
        else:
            with sending() as progress:
                answer = client.emotion(
                    paths, model=model, per_speaker=per_speaker, progress=progress
                )
            show(answer, as_json, _show_labels)


def _show_labels(answer: Json) -> None:
    results = answer["results"]
    table(["sequence", "label", "probability", "runner-up"], map(_row, results))
    _show_remarks(answer)
    if not all(result["calibrated"] for result in results):
        warn(["the model is not calibrated, so its probabilities overstate certainty"])


def _show_words(answer: Json) -> None:
    table(["sequence", "words"], ([own["id"], " ".join(own["words"])] for own in answer["results"]))
    _show_remarks(answer)


def _show_remarks(answer: Json) -> None:
    tell(f"Answered by {answer['model']}.")
    warn(answer["warnings"])
    warn(
        text if result["id"] in text else f"{result['id']}: {text}"
        for result in answer["results"]
        for text in result["warnings"]
    )


def _row(result: Json) -> list[object]:
    label, probabilities = result["label"], result["probabilities"]
    if label is None:
        return [result["id"], "(none fits)", "", ""]
    second = max(
        (name for name in probabilities if name != label), key=probabilities.get, default=None
    )
    runner_up = "" if second is None else f"{second} {probability(result, second)}"
    return [result["id"], label, probability(result, label), runner_up]
