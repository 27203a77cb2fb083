"""A model's answers, for people."""

from collections.abc import Callable

from trellis_hmm.app.cli.remote.results import probability
from trellis_hmm.app.cli.terminal import Json, say, table, tell, warn

_DECISIONS = {True: "accepted", False: "rejected"}
NO_PATH = "No path through the model fits."


def show_labels(answer: Json) -> None:
    results = answer["results"]
    table(["sequence", "label", "probability", "runner-up"], map(_row, results))
    show_remarks(answer)
    if not all(result["calibrated"] for result in results):
        warn(["the model is not calibrated, so its probabilities overstate certainty"])


def show_scores(answer: Json) -> None:
    rows = (
        [result["id"], label, number(value)]
        for result in answer["results"]
        for label, value in result["log_likelihoods"].items()
    )
    table(["sequence", "label", "log-likelihood"], rows)
    show_remarks(answer)


def show_paths(answer: Json) -> None:
    rows = (
        [
            result["id"],
            result["label"],
            result["state_names"][segment["state"]],
            *_times(segment),
            *_dates(result, segment),
        ]
        for result in answer["results"]
        for segment in result["segments"]
    )
    header = ["sequence", "label", "state", *_time_headings(answer)]
    if any(_dates(r, segment) for r in answer["results"] for segment in r["segments"][:1]):
        header += ["from", "to"]
    table(header, ([*row, "", ""][: len(header)] for row in rows), NO_PATH)
    show_remarks(answer)


def show_verdicts(answer: Json) -> None:
    rows = (
        [
            r["id"],
            r["claim"],
            number(r["score"]),
            number(r["threshold"]),
            _DECISIONS[r["accepted"]],
        ]
        for r in answer["results"]
    )
    table(["sequence", "claim", "score", "threshold", "decision"], rows)
    show_remarks(answer)


def show_alignments(answer: Json) -> None:
    rows = (
        [result["id"], segment["word"], *_times(segment), f"{segment['confidence']:.2f}"]
        for result in answer["results"]
        for segment in result["segments"]
    )
    table(["sequence", "word", *_time_headings(answer), "confidence"], rows, NO_PATH)
    show_remarks(answer)


def show_words(answer: Json) -> None:
    table(
        ["sequence", "words"],
        ([result["id"], " ".join(result["words"])] for result in answer["results"]),
    )
    show_remarks(answer)


def in_csv(write: Callable[[list[Json]], str]) -> Callable[[Json], None]:
    def show_csv(answer: Json) -> None:
        for line in write(answer["results"]).removesuffix("\r\n").split("\r\n"):
            say(line)
        show_remarks(answer)

    return show_csv


def show_remarks(answer: Json) -> None:
    tell(f"Answered by {answer['model']}.")
    warn(answer["warnings"])
    warn(
        text if result["id"] in text else f"{result['id']}: {text}"
        for result in answer["results"]
        for text in result["warnings"]
    )


def number(value: float | None) -> str:
    return "impossible" if value is None else f"{value:.3f}"


def _times(segment: Json) -> list[object]:
    if segment["start_seconds"] is None:
        return [segment["start"], segment["end"]]
    return [f"{segment['start_seconds']:.2f}", f"{segment['end_seconds']:.2f}"]


def _dates(result: Json, segment: Json) -> list[str]:
    """The times of its first and last frame, if a table gave them."""
    if not result["times"] or segment["start_seconds"] is not None:
        return []
    return [result["times"][segment["start"]], result["times"][segment["end"] - 1]]


def _time_headings(answer: Json) -> list[str]:
    segments = (segment for result in answer["results"] for segment in result["segments"])
    unit = "s" if any(segment["start_seconds"] is not None for segment in segments) else "frame"
    return [f"start ({unit})", f"end ({unit})"]


def _row(result: Json) -> list[object]:
    label, probabilities = result["label"], result["probabilities"]
    if label is None:
        return [result["id"], "(none fits)", "", ""]
    second = max(
        (name for name in probabilities if name != label), key=probabilities.get, default=None
    )
    runner_up = "" if second is None else f"{second} {probability(result, second)}"
    return [result["id"], label, probability(result, label), runner_up]
