"""Several versions side by side, with what differs marked."""

from collections.abc import Callable
from typing import NamedTuple

from trellis_hmm.app.web.views.evaluations import caveats_of, conditions_of
from trellis_hmm.app.web.views.recipes import flattened
from trellis_hmm.app.web.wording import duration, nats, number, percent, plain, takes
from trellis_hmm.core.registry.models.records import Version

Facts = dict[str, str]

_SHAPE = ("states", "topology", "skips", "exit", "covariance", "components")


class Row(NamedTuple):
    name: str
    values: list[str | None]

    @property
    def differs(self) -> bool:
        return len(set(self.values)) > 1


def compare(versions: list[Version]) -> dict[str, list[Row]]:
    """The rows under each heading."""
    sections: dict[str, Callable[[Version], Facts]] = {
        "Latest evaluations": _scores,
        "Shape": _shape,
        "Training": _training,
        "Tags": lambda version: version.tags,
        "Recipe": _recipe,
    }
    table = {}
    for heading, describe in sections.items():
        columns = [describe(version) for version in versions]
        if names := dict.fromkeys(name for column in columns for name in column):
            table[heading] = [Row(name, [c.get(name) for c in columns]) for name in names]
    return table


def _scores(version: Version) -> Facts:
    """Only figures from the same conditions share a row."""
    facts = {}
    for evaluation in version.evaluations:
        data, result = conditions_of(evaluation), evaluation.result["results"][0]
        note = ", with warnings" if caveats_of(evaluation.result) else ""
        if "log_likelihood_interval" in result:
            facts[f"Nats a frame on {data}"] = nats(result["log_likelihood_per_frame"]) + note
        for key, title in (("accuracy", "Accuracy"), ("uar", "UAR"), ("wer", "WER")):
            if f"{key}_interval" not in result:
                continue
            interval = " to ".join(map(percent, result[f"{key}_interval"]))
            facts[f"{title} on {data}"] = f"{percent(result[key])} ({interval}){note}"
    return facts


def _shape(version: Version) -> Facts:
    summary = version.summary
    return {
        "Input": takes(summary),
        "Labels": ", ".join(summary.labels),
        "States": number(summary.n_states),
        "Gaussians": number(summary.n_gaussians),
        "Parameters": number(summary.n_parameters),
        "Labels come from": f"{summary.back_end} back end" if summary.back_end else "likelihoods",
        "Calibrated": "yes" if summary.calibrated else "no",
    }


def _training(version: Version) -> Facts:
    data = version.data
    facts = {
        "Origin": version.origin,
        "Continues": version.base,
        "Data set": data and data.dataset,
        "Split": data and data.split,
        "Sequences": data and f"{data.n_sequences:,}",
        "Fingerprint": data and data.fingerprint[:12],
        "Seed": version.seed,
        "Time": None if version.seconds is None else duration(version.seconds),
        "Warnings": len(version.warnings),
    }
    return {name: str(value) for name, value in facts.items() if value is not None}


def _recipe(version: Version) -> Facts:
    settings = (version.recipe or {}) | {"front_end": version.front_end}
    if version.base:  # whose shape was kept, whatever the recipe says
        settings = {key: value for key, value in settings.items() if key not in _SHAPE}
    return {name: plain(value) for name, value in flattened(settings).items()}
