"""Scores, labels, best paths and samples from a whole model, for raw examples."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from trellis_hmm.core.arrays import Ints
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.inference.decoding import Path
from trellis_hmm.core.inference.inputs import (
    Input,
    doubted,
    observations_of,
    prepared_groups,
    refuse_silence,
)
from trellis_hmm.core.inference.likelihood import log_likelihood_table
from trellis_hmm.core.inference.probabilities import (
    check_per_speaker,
    log_probabilities,
    refuse_recogniser,
)
from trellis_hmm.core.inference.results import Classification, Decoding, Sample, Scores, Segment
from trellis_hmm.core.inference.sampling import draw
from trellis_hmm.core.metrics.search import check_metric, paths_by
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.wording import named

IMPOSSIBLE = "no path through the model fits this sequence"
_DEFAULT_SAMPLE_FRAMES = 100
_LONGEST_OPEN_SAMPLE = 10_000
_MOST_SAMPLED_VALUES = 2_000_000
_TOO_MANY_VALUES = f"over {_MOST_SAMPLED_VALUES:,} values; ask for a smaller count or length"


def score(model: Model, examples: Iterable[Example]) -> list[Scores]:
    hmms, results = list(model.classes.values()), []
    for group in prepared_groups(model, examples):
        table = log_likelihood_table(hmms, observations_of(group).sequences)
        results += [
            Scores(
                id=item.id,
                log_likelihoods=dict(zip(model.classes, map(_finite, row), strict=True)),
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
    logs = doubted(log_probabilities(model, observations_of(inputs), speakers, metric), inputs)
    return [
        Classification(
            id=item.id,
            label=labels[winner] if any(row) else None,
            probabilities=dict(zip(labels, row, strict=True)),
            calibrated=is_calibrated and item.strangeness <= 1,
            warnings=item.warnings if any(row) else [*item.warnings, IMPOSSIBLE],
        )
        for item, winner, row in zip(inputs, logs.argmax(1), np.exp(logs).tolist(), strict=True)
    ]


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
    fixed = index_of(model, label) if label is not None else 0 if len(labels) == 1 else None
    for group in prepared_groups(model, examples):
        observations = observations_of(group)
        winners = (
            log_probabilities(model, observations, metric=metric).argmax(axis=1)
            if fixed is None
            else np.full(len(group), fixed)
        )
        paths: dict[int, Path] = {}
        for winner in np.unique(winners):
            own = np.flatnonzero(winners == winner)
            found = paths_by(model, labels[winner], observations.sequences.select(own), metric)
            paths.update(zip(own.tolist(), found, strict=True))
        for index, item in enumerate(group):
            states, log_probability = paths[index]
            results.append(
                Decoding(
                    id=item.id,
                    label=labels[winners[index]] if len(states) else label,
                    log_probability=_finite(log_probability),
                    states=states.tolist(),
                    segments=_segments(model, item, states),
                    warnings=item.warnings if len(states) else [*item.warnings, IMPOSSIBLE],
                )
            )
    return results


def sample(
    model: Model,
    *,
    label: str | None = None,
    count: int = 1,
    length: int | None = None,
    seed: int = 0,
) -> list[Sample]:
    """Without `label`, each is drawn from the priors. With exits, `length` is the most frames."""
    refuse_recogniser(model)
    random, labels = np.random.default_rng(seed % 2**64), model.labels
    priors = np.array([model.priors[name] for name in labels])
    if label is not None:
        priors = np.eye(1, len(labels), index_of(model, label))[0]
    frames_left = _MOST_SAMPLED_VALUES // (model.summary.dimension or 1)
    samples = []
    for _ in range(count):
        name = labels[random.choice(len(labels), p=priors / priors.sum())]
        hmm = model.classes[name]
        default = _DEFAULT_SAMPLE_FRAMES if hmm.chain.exit is None else _LONGEST_OPEN_SAMPLE
        most = length or default
        if hmm.chain.exit is None and most > frames_left:
            raise TooLarge(_TOO_MANY_VALUES)
        values, states = draw(hmm, min(most, frames_left + 1), random)
        if (frames_left := frames_left - len(states)) < 0:
            raise TooLarge(_TOO_MANY_VALUES)
        content = {"symbols" if values.ndim == 1 else "frames": values.tolist()}
        samples.append(Sample(label=name, states=states.tolist(), **content))
    return samples


def _segments(model: Model, item: Input, states: Ints) -> list[Segment]:
    def seconds(frame: int) -> float | None:
        if model.front_end is None:
            return None
        return round(item.offset_seconds + frame * model.front_end.shift_seconds, 6)

    edges = [*np.flatnonzero(np.diff(states, prepend=-1)).tolist(), len(states)]
    return [
        Segment(
            state=int(states[start]),
            start=start,
            end=end,
            start_seconds=seconds(start),
            end_seconds=seconds(end),
        )
        for start, end in pairwise(edges)
    ]


def index_of(model: Model, label: str) -> int:
    if label not in model.classes:
        raise InvalidInput(f"the model has no label {label!r}; it has {named(model.labels)}")
    return model.labels.index(label)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
