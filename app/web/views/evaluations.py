"""An evaluation's figures, together with how they were obtained."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.app.web.figures.detection import det_plot
from trellis_hmm.app.web.figures.heat import HeatMap, heat_map, shade
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.registry.models.records import VersionEvaluation
from trellis_hmm.core.registry.storage.tables import Document

_MOST_LABELS_IN_TABLE = 20
_MIX_UPS = 10


class Cell(NamedTuple):
    times: int
    shade: int


class MixUp(NamedTuple):
    label: str
    predicted: str
    times: int


class Confusion(NamedTuple):
    """As a table, or with many labels as a picture and the commonest mistakes."""

    columns: list[str]
    rows: dict[str, list[Cell]]
    picture: HeatMap | None
    mix_ups: list[MixUp]


def confusion_of(counts: dict[str, dict[str, int]]) -> Confusion:
    columns = sorted({*counts, *(label for row in counts.values() for label in row)})
    totals = {label: sum(counts[label].values()) for label in sorted(counts)}
    if len(columns) <= _MOST_LABELS_IN_TABLE:
        rows = {
            label: [_cell(counts[label].get(column, 0), total) for column in columns]
            for label, total in totals.items()
        }
        return Confusion(columns, rows, None, [])
    place = {label: index for index, label in enumerate(columns)}
    shares, mix_ups = np.zeros((len(columns), len(columns))), []
    for label, row in counts.items():
        for predicted, count in row.items():
            shares[place[label], place[predicted]] = count / (totals[label] or 1)
            if count and predicted != label:
                mix_ups.append(MixUp(label, predicted, count))
    mix_ups.sort(key=lambda mix_up: -mix_up.times)
    return Confusion(columns, {}, heat_map(shares), mix_ups[:_MIX_UPS])


def protocol_in_words(evaluation: Document) -> str:
    protocol, rounds = evaluation["protocol"], len(evaluation["results"][0]["per_fold"])
    if protocol is None:
        return "A registered model, tested once"
    if protocol["kind"] == "speakers":
        return f"{counted(rounds, 'fold')}, each testing on speakers that it did not train on"
    if protocol["kind"] == "random":
        return f"{counted(rounds, 'random split')}, training on {protocol['train_fraction']:.0%}"
    if protocol["kind"] == "time":
        return f"Trained on the first {protocol['train_fraction']:.0%} and tested on the rest"
    return "Trained on the split “train” and tested on the split “test”"


def conditions_of(evaluation: VersionEvaluation) -> str:
    """What two evaluations must share for their figures to be compared."""
    conditions = [" / ".join(filter(None, [evaluation.dataset, evaluation.split]))]
    if evaluation.per_speaker:
        conditions.append("per speaker")
    if (metric := evaluation.result.get("metric", "likelihood")) != "likelihood":
        conditions.append(f"by {metric}")
    return ", ".join(conditions)


def caveats_of(evaluation: Document) -> list[str]:
    of_results = [warning for result in evaluation["results"] for warning in result["warnings"]]
    return list(dict.fromkeys(evaluation["warnings"] + of_results))


def _cell(count: int, total: int) -> Cell:
    return Cell(count, shade(count / (total or 1)))


FILTERS = (confusion_of, protocol_in_words, conditions_of, caveats_of, det_plot)
