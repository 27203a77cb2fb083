"""Each label's likelihood and probability."""

from collections.abc import Iterable, Sequence

import numpy as np

from trellis_hmm.core.answers.inputs import (
    Input,
    doubted,
    features_of,
    prepared_groups,
    refuse_silence,
)
from trellis_hmm.core.answers.probabilities import check_per_speaker, log_probabilities
from trellis_hmm.core.answers.results import IMPOSSIBLE, Classification, Scores, finite
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.hmm.aligner import log_likelihood_table
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model

_BYPASSED = "under a metric the HMMs give the label, in place of the model's back end"


def score(model: Model, examples: Iterable[Example]) -> list[Scores]:
    hmms, results = list(model.classes.values()), []
    for group in prepared_groups(model, examples):
        table = log_likelihood_table(hmms, features_of(model, group))
        results += [
            Scores(
                id=item.id,
                log_likelihoods=dict(zip(model.classes, map(finite, row), strict=True)),
                n_frames=len(item.values),
                warnings=item.warnings,
            )
            for item, row in zip(group, table.tolist(), strict=True)
        ]
    return results


def classify(
    model: Model,
    examples: Iterable[Example],
    *,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
) -> list[Classification]:
    """With `per_speaker`, examples that name no speaker count as one voice."""
    groups = prepared_groups(model, examples)
    if per_speaker:
        check_per_speaker(model)
        everything = [item for group in groups for item in group]
        return _classify(model, everything, [item.speaker or "" for item in everything], metric)
    return [result for group in groups for result in _classify(model, group, None, metric)]


def _classify(
    model: Model, inputs: Sequence[Input], speakers: Sequence[str] | None, metric: Metric
) -> list[Classification]:
    refuse_silence(inputs)
    labels, is_calibrated = model.labels, model.summary.calibrated and metric == "likelihood"
    logs = doubted(log_probabilities(model, features_of(model, inputs), speakers, metric), inputs)
    remarks = [_BYPASSED] if model.back_end and metric != "likelihood" else []
    return [
        Classification(
            id=item.id,
            label=labels[winner] if any(row) else None,
            probabilities=dict(zip(labels, row, strict=True)),
            calibrated=is_calibrated and item.ood_distance <= 1,
            warnings=[*item.warnings, *(remarks if any(row) else [IMPOSSIBLE])],
        )
        for item, winner, row in zip(inputs, logs.argmax(1), np.exp(logs).tolist(), strict=True)
    ]
