"""The best path through a model's states."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from trellis_hmm.core.answers.inputs import (
    Input,
    features_of,
    prepared_groups,
    span_of,
    times_of,
)
from trellis_hmm.core.answers.metrics import check_metric, paths_by
from trellis_hmm.core.answers.probabilities import log_probabilities
from trellis_hmm.core.answers.results import IMPOSSIBLE, Decoding, Segment, finite
from trellis_hmm.core.base.arrays import Ints, run_edges
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.viterbi import Path
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model


def decode(
    model: Model,
    examples: Iterable[Example],
    *,
    label: str | None = None,
    metric: Metric = "likelihood",
) -> list[Decoding]:
    """The best path through `label`'s HMM, or else through that of the label `classify` gives."""
    check_metric(model, metric)
    labels, results = model.labels, []
    for group in prepared_groups(model, examples):
        sequences = features_of(model, group)
        winners = choose_labels(model, sequences, label, metric)
        paths: dict[int, Path] = {}
        for winner in np.unique(winners):
            members = np.flatnonzero(winners == winner)
            found = paths_by(model, labels[winner], sequences.select(members), metric)
            paths.update(zip(members.tolist(), found, strict=True))
        for index, item in enumerate(group):
            states, log_probability = paths[index]
            results.append(
                Decoding(
                    id=item.id,
                    label=labels[winners[index]] if len(states) else label,
                    log_probability=finite(log_probability),
                    states=states.tolist(),
                    state_names=model.classes[labels[winners[index]]].shown_names,
                    times=times_of(model, item),
                    segments=_segments(model, item, states),
                    seconds=item.seconds,
                    warnings=item.warnings if len(states) else [*item.warnings, IMPOSSIBLE],
                )
            )
    return results


def choose_labels(
    model: Model, sequences: Sequences, label: str | None, metric: Metric = "likelihood"
) -> Ints:
    """(S,) places among the model's labels: that of `label`, or else of the most probable."""
    if label is not None or len(model.classes) == 1:
        return np.full(len(sequences), 0 if label is None else model.index_of(label))
    winners: Ints = log_probabilities(model, sequences, metric=metric).argmax(axis=1)
    return winners


def _segments(model: Model, item: Input, states: Ints) -> list[Segment]:
    return [
        Segment(state=int(states[start]), **span_of(model, item, start, end))
        for start, end in pairwise(run_edges(states))
    ]
