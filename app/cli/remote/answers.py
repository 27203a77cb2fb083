"""A model's answers, for people."""

from trellis_hmm.app.cli.remote.results import probability
from trellis_hmm.app.cli.terminal import Json, table, tell, warn

_DECISIONS = {True: "accepted", False: "rejected"}
_NO_PATH = "No path through the model fits."


def show_labels(answer: Json) -> None:
    results = answer["results"]
    table(["sequence", "label", "probability", "runner-up"], map(_row, results))
    show_remarks(answer)
    if not all(result["calibrated"] for result in results):
        warn(["the model is not calibrated, so its probabilities overstate certainty"])


def show_scores(answer: Json) -> None:
    rows = (
        [result["id"], label, _number(value)]
        for result in answer["results"]
        for label, value in result["log_likelihoods"].items()
    )
    table(["sequence", "label", "log-likelihood"], rows)
    show_remarks(answer)


def show_paths(answer: Json) -> None:
    rows = (
        [result["id"], result["label"], segment["state"], *_times(segment)]
        for result in answer["results"]
        for segment in result["segments"]
    )
    table(["sequence", "label", "state", *_time_headings(answer)], rows, _NO_PATH)
    show_remarks(answer)


def show_verdicts(answer: Json) -> None:
    rows = (
        [
            r["id"],
            r["claim"],
            _number(r["score"]),
            _number(r["threshold"]),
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
    table(["sequence", "word", *_time_headings(answer), "confidence"], rows, _NO_PATH)
    show_remarks(answer)


def show_words(answer: Json) -> None:
    table(
        ["sequence", "words"],
        ([result["id"], " ".join(result["words"])] for result in answer["results"]),
    )
    show_remarks(answer)


def show_remarks(answer: Json) -> None:
    tell(f"Answered by {answer['model']}.")
    warn(answer["warnings"])
    warn(
        text if result["id"] in text else f"{result['id']}: {text}"
        for result in answer["results"]
        for text in result["warnings"]
    )


def _number(value: float | None) -> str:
    return "impossible" if value is None else f"{value:.3f}"


def _times(segment: Json) -> list[object]:
    if segment["start_seconds"] is None:
        return [segment["start"], segment["end"]]
    return [f"{segment['start_seconds']:.2f}", f"{segment['end_seconds']:.2f}"]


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
