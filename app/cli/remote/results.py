"""The results of jobs, for people."""

import re
from collections.abc import Callable

from trellis_hmm.app.cli.terminal import Json, say, table, warn
from trellis_hmm.core.base.wording import counted

_MOST_LABELS_IN_A_MATRIX = 16
_WORST_FITS = 10
_OF_A_FOLD = re.compile(r"(fold|repeat) \d+: ")


def show_training(result: Json) -> None:
    warn(result["warnings"])
    if selection := result.get("selection"):
        least = min(row["bic"] for row in selection)
        rows = (
            [
                r["states"],
                f"{r['log_likelihood']:.2f}",
                f"{r['bic']:.2f}",
                "kept" * (r["bic"] == least),
            ]
            for r in selection
        )
        table(["states", "log-likelihood", "BIC", ""], rows)
    say(f"Trained {result['model']} in {result['seconds']:.1f} s.")


def show_evaluation(evaluation: Json) -> None:
    results = evaluation["results"]
    if "wer" in results[0]:
        _show_word_errors(evaluation)
        return
    if "log_likelihood_interval" in results[0]:
        _show_likelihoods(evaluation)
        return
    table(
        ["model" if evaluation["protocol"] is None else "recipe", "accuracy", "UAR", "parameters"],
        (
            [
                result["recipe"],
                _with_interval(result, "accuracy"),
                _with_interval(result, "uar"),
                f"{result['size']['n_parameters']:,.0f}",
            ]
            for result in results
        ),
    )
    say(
        f"{counted(evaluation['n_sequences'], 'sequence')}, {_protocol(evaluation['protocol'])}. "
        f"The 95% intervals resample {evaluation['resampled']}."
    )
    if comparisons := evaluation["comparisons"]:
        say()
        table(
            ["a", "b", "accuracy, a - b", "verdict"],
            (
                [c["a"], c["b"], f"{c['accuracy_difference']:+.1%}", c["verdict"]]
                for c in comparisons
            ),
        )
    else:
        _show_confusion(results[0]["confusion"])
    warn(evaluation["warnings"])
    for result in results:
        warn(f"{result['recipe']}: {text}" for text in _briefly(result["warnings"]))


def show_timeline(timeline: Json) -> None:
    warn(timeline["warnings"])
    table(
        ["start", "end", "label", "probability"],
        (
            [f"{s['start']:.2f}", f"{s['end']:.2f}", s["label"], probability(s, s["label"])]
            for s in timeline["segments"]
        ),
        "The recording holds nothing to label.",
    )


def show_alignment(result: Json) -> None:
    sequences = result["sequences"]
    table(
        ["worst fits", "fit", "warnings"],
        (
            [s["id"], f"{s['fit']:.2f}" if s["file"] else "none", "; ".join(s["warnings"])]
            for s in sequences[:_WORST_FITS]
        ),
    )
    warn(result["warnings"])
    total = counted(len(sequences), "sequence")
    say(f"{result['model']} aligned {result['n_aligned']:,} of {total}.")


def probability(result: Json, label: str | None) -> str:
    return "" if label is None else f"{result['probabilities'][label]:.1%}"


BY_KIND: dict[str, Callable[[Json], None]] = {
    "training": show_training,
    "evaluation": show_evaluation,
    "timeline": show_timeline,
    "alignment": show_alignment,
}


def _show_word_errors(evaluation: Json) -> None:
    results, kinds = evaluation["results"], ["substitutions", "deletions", "insertions"]
    table(
        ["model" if evaluation["protocol"] is None else "recipe", "word error", *kinds, "words"],
        (
            [r["recipe"], _with_interval(r, "wer"), *(r[kind] for kind in kinds), r["n_words"]]
            for r in results
        ),
    )
    _show_verdicts(evaluation)


def _show_likelihoods(evaluation: Json) -> None:
    def score(result: Json) -> str:
        mean, interval = result["log_likelihood_per_frame"], result["log_likelihood_interval"]
        if mean is None:
            return "impossible"
        return f"{mean:.4f}" + (" ({:.4f} to {:.4f})".format(*interval) if interval else "")

    def accuracy(result: Json) -> list[str]:
        return [] if result.get("frame_accuracy") is None else [f"{result['frame_accuracy']:.1%}"]

    table(
        [
            "model" if evaluation["protocol"] is None else "recipe",
            "log-likelihood per frame",
            "frames",
            *("frame accuracy" for _ in accuracy(evaluation["results"][0])),
        ],
        ([r["recipe"], score(r), r["n_frames"], *accuracy(r)] for r in evaluation["results"]),
    )
    _show_verdicts(evaluation)


def _show_verdicts(evaluation: Json) -> None:
    say(f"{counted(evaluation['n_sequences'], 'sequence')}, {_protocol(evaluation['protocol'])}.")
    for c in evaluation["comparisons"]:
        say(f"{c['a']} against {c['b']}: {c['verdict']}.")
    warn(evaluation["warnings"])
    for result in evaluation["results"]:
        warn(f"{result['recipe']}: {text}" for text in _briefly(result["warnings"]))


def _briefly(warnings: list[str]) -> list[str]:
    """Every fold's training has much the same to say, so the first stands for the rest."""
    of_folds = [text for text in warnings if _OF_A_FOLD.match(text)]
    others = [text for text in warnings if not _OF_A_FOLD.match(text)]
    if len(of_folds) > 1:
        return [*others, f"{of_folds[0]} (--json has {len(of_folds) - 1:,} more from training)"]
    return others + of_folds


def _with_interval(result: Json, measure: str) -> str:
    low, high = result[f"{measure}_interval"]
    return f"{result[measure]:6.1%} ({100 * low:.1f} to {100 * high:.1f})"


def _protocol(protocol: Json | None) -> str:
    match protocol:
        case None:
            return "tested on the model as it is"
        case {"kind": "speakers"}:
            return "each tested by a model that has not met its speaker"
        case {"kind": "random", "repeats": repeats, "train_fraction": fraction}:
            return f"{counted(repeats, 'random split')} with {fraction:.0%} for training"
        case {"kind": "time", "train_fraction": fraction}:
            return f"trained on the first {fraction:.0%} and tested on the rest"
    return "divided by the data set's own train and test splits"


def _show_confusion(confusion: dict[str, dict[str, int]]) -> None:
    labels = list(dict.fromkeys(label for row in confusion.values() for label in row))
    if len(labels) <= _MOST_LABELS_IN_A_MATRIX:
        say()
        table(
            ["true \\ predicted", *labels],
            ([true, *(row.get(label, 0) for label in labels)] for true, row in confusion.items()),
        )
