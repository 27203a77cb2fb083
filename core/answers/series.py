"""Questions about one series: its states frame by frame, what comes next, and the long run."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.answers.inputs import Input, features_of, prepared_groups, times_of
from trellis_hmm.core.answers.paths import choose_labels
from trellis_hmm.core.answers.results import IMPOSSIBLE, StateNames, Times, finite
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.wording import listed, named
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.hmm import filtering, tables
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.model.model import Model, refuse_recogniser

_MOST_VALUES = 10_000_000  # in one answer
_NOT_CAUSAL = "the model's features depend on later frames too, so this is not from the past alone"


class StatePosteriors(BaseModel):
    id: str
    label: str = Field(description="Whose HMM the states belong to.")
    state_names: StateNames
    times: Times
    posteriors: list[list[float]] = Field(description="Frames × states; empty if no path fits.")
    surprise: list[float | None] = Field(
        description="−log p(frame given the past), in nats; null for an impossible frame."
    )
    warnings: list[str]


class Forecast(BaseModel):
    id: str
    label: str = Field(description="Whose HMM the states belong to.")
    state_names: StateNames
    columns: list[str] = Field(description="Of `means`; their numbers, if they have no names.")
    states: list[list[float]] = Field(description="Steps × states, as probabilities.")
    means: list[list[float]] = Field(
        description="Steps × columns. For symbols, the probability of each."
    )
    warnings: list[str]


class StateFacts(BaseModel):
    label: str
    state_names: StateNames
    stationary: list[float] = Field(description="Each state's share of the time in the long run.")
    durations: list[float | None] = Field(
        description="The mean stay, in frames; null for a state that is never left."
    )
    columns: list[str] = Field(description="Of `means` and `deviations`.")
    means: list[list[float]] = Field(description="States × columns, or × symbols.")
    deviations: list[list[float]]


class _Series(NamedTuple):
    item: Input
    label: str
    hmm: Hmm
    values: Values


def posteriors(
    model: Model, examples: Iterable[Example], *, label: str | None = None, filtered: bool = False
) -> list[StatePosteriors]:
    """Given the whole sequence, or if `filtered`, given the frames so far."""
    results, n_values = [], 0
    for item, found, hmm, values in _series(model, examples, label):
        _check_size(n_values := n_values + len(values) * (hmm.n_states + 1), "fewer frames")
        past = filtering.filtered(hmm, values)
        warnings = item.warnings + _about_impossible(past)
        table = past.probabilities if filtered else tables.posteriors(hmm, values)
        if not table.any():
            table, warnings = table[:0], [*warnings, IMPOSSIBLE]
        if filtered and model.transforms:
            warnings.append(_NOT_CAUSAL)
        if filtered and label is None and len(model.classes) > 1:
            warnings.append("the label was chosen from the whole sequence; give label to fix it")
        results.append(
            StatePosteriors(
                id=item.id,
                label=found,
                state_names=hmm.shown_names,
                times=times_of(model, item),
                posteriors=table.tolist(),
                surprise=list(map(finite, past.surprise.tolist())),
                warnings=warnings,
            )
        )
    return results


def forecast(
    model: Model, examples: Iterable[Example], *, steps: int, label: str | None = None
) -> list[Forecast]:
    """The `steps` frames after each sequence's last."""
    results, n_values = [], 0
    for item, found, hmm, values in _series(model, examples, label):
        n_values += steps * (hmm.n_states + hmm.emissions.width)
        _check_size(n_values, "fewer steps")
        past = filtering.filtered(hmm, values)
        states = filtering.forecast(hmm.transitions, past.probabilities[-1], steps)
        warnings = item.warnings + _about_impossible(past)
        if model.transforms:
            warnings.append("the means are of the model's transformed features, not of the data")
        results.append(
            Forecast(
                id=item.id,
                label=found,
                state_names=hmm.shown_names,
                columns=_columns(model),
                states=states.tolist(),
                means=hmm.emissions.expected(states).tolist(),
                warnings=warnings,
            )
        )
    return results


def state_facts(model: Model, label: str | None = None) -> StateFacts:
    refuse_recogniser(model)
    if label is None and len(model.classes) > 1:
        raise InvalidInput(
            f"the model has an HMM for each label; name one of {named(model.labels)}"
        )
    label = model.labels[0 if label is None else model.index_of(label)]
    hmm = model.classes[label]
    means, deviations = hmm.emissions.moments()
    return StateFacts(
        label=label,
        state_names=hmm.shown_names,
        stationary=filtering.stationary(hmm.transitions).tolist(),
        durations=list(map(finite, filtering.durations(hmm.transitions).tolist())),
        columns=_columns(model),
        means=means.tolist(),
        deviations=deviations.tolist(),
    )


def _series(model: Model, examples: Iterable[Example], label: str | None) -> Iterator[_Series]:
    for group in prepared_groups(model, examples):
        sequences = features_of(model, group)
        winners = choose_labels(model, sequences, label)
        for item, values, winner in zip(group, sequences, winners, strict=True):
            found = model.labels[winner]
            yield _Series(item, found, model.classes[found], values)


def _columns(model: Model) -> list[str]:
    names = None if model.transforms else model.columns or model.alphabet
    return list(names or map(str, range(model.emissions.width)))


def _about_impossible(past: filtering.Filtered) -> list[str]:
    if not (frames := np.flatnonzero(past.surprise == np.inf).tolist()):
        return []
    return [
        f"impossible under the model, so passed over by the filter: frame {listed(frames)} "
        "(counting from 0)"
    ]


def _check_size(n_values: int, cure: str) -> None:
    if n_values > _MOST_VALUES:
        raise TooLarge(f"the answer would hold over {_MOST_VALUES:,} values; ask about {cure}")
