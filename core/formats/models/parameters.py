"""A model's parameters as JSON, to read and to write by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import counted, quote
from trellis_hmm.core.classification.calibration import Calibration
from trellis_hmm.core.emissions.families import FAMILIES, FamilyNames, constrained, default_family
from trellis_hmm.core.emissions.per_column import PerColumn
from trellis_hmm.core.emissions.protocol import Constraint, Emissions
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.metrics.constants import MetricConstants
from trellis_hmm.core.model.checks import check_model
from trellis_hmm.core.model.model import Model, refuse_transforms

Vector = list[float]
Matrix = list[Vector]


class _Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ColumnParameters(_Schema):
    """Those of one family in one state."""

    weights: Vector | None = Field(None, description="One per component, summing to 1.")
    means: Matrix | None = Field(None, description="Components × dimensions.")
    variances: Matrix | None = Field(None, description="Components × dimensions.")
    covariances: list[Matrix] | None = Field(None, description="A full matrix per component.")
    probabilities: Vector | None = Field(None, description="One per symbol or column.")
    parameters: dict[str, Vector] | None = Field(None, description="Those of another family.")


class StateParameters(ColumnParameters):
    """Weights, means and either variances or covariances; or what another family needs."""

    columns: list[ColumnParameters] | None = Field(
        None, description="In place of all the rest, if `emissions` is a list."
    )


class ClassParameters(_Schema):
    """One HMM."""

    start: Vector = Field(description="The probability of starting in each state.")
    transitions: Matrix = Field(description="[from][to]; each row, with its exit, sums to 1.")
    exit: Vector | None = Field(
        None, description="The probability of ending after each state. Without it, any state may."
    )
    bypass: float | None = Field(None, description="The probability of emitting nothing.")
    emissions: FamilyNames | None = Field(
        None, description="By default `gaussian`, or `categorical` if states have probabilities."
    )
    covariance: Constraint = Field(None, description="What the states' covariances must stay.")
    states: list[StateParameters]
    state_names: tuple[str, ...] | None = Field(None, description="One for each state.")


class Parameters(_Schema):
    """Everything that the HMMs need. A back end or a neural front end travels in a bundle only."""

    classes: dict[str, ClassParameters] = Field(description="One HMM per label.")
    priors: dict[str, float] | None = Field(None, description="By label; equal if left out.")
    front_end: Mfcc | None = Field(None, description="Without one, audio is refused.")
    calibration: Calibration | None = None
    background: ClassParameters | None = Field(None, description="What `verify` weighs against.")
    metrics: MetricConstants | None = None
    columns: list[str] | None = Field(None, description="A name for each value of a frame.")
    alphabet: list[str] | None = Field(None, description="A name for each symbol.")


def to_parameters(model: Model) -> Parameters:
    """Dump the result with `exclude_none`."""
    refuse_transforms(model, "JSON")
    return Parameters(
        classes={label: _class_parameters(hmm) for label, hmm in model.classes.items()},
        priors=None if model.priors == equal_priors(model.labels) else dict(model.priors),
        front_end=model.front_end if isinstance(model.front_end, Mfcc) else None,
        calibration=model.calibration,
        background=_class_parameters(model.ubm) if model.ubm else None,
        metrics=model.metrics,
        columns=model.summary.columns,
        alphabet=model.summary.alphabet,
    )


def from_parameters(parameters: Parameters, limits: Limits = DEFAULT_LIMITS) -> Model:
    limits.check("labels", len(parameters.classes), "classes")
    classes: dict[str, Hmm] = {}
    for name, given in parameters.classes.items():
        where = f"class {quote(name)}"
        label = clean_text(name, where)
        if label in classes:
            raise InvalidInput(f"{where} is given twice, apart from spaces or Unicode form")
        classes[label] = _hmm(given, where, limits)
    priors = equal_priors(list(classes))
    if parameters.priors is not None:
        priors = {clean_text(name, "priors"): p for name, p in parameters.priors.items()}
    front_end = parameters.front_end and parameters.front_end.resolved([])
    background = (
        _hmm(parameters.background, "background", limits) if parameters.background else None
    )
    model = Model(
        classes,
        priors,
        front_end,
        parameters.calibration,
        ubm=background,
        metrics=parameters.metrics,
        columns=None if parameters.columns is None else tuple(parameters.columns),
        alphabet=None if parameters.alphabet is None else tuple(parameters.alphabet),
    )
    check_model(model, limits)
    return model


def equal_priors(labels: list[str]) -> dict[str, float]:
    return {label: 1 / len(labels) for label in labels}


def _class_parameters(hmm: Hmm) -> ClassParameters:
    chain, emissions = hmm.transitions, hmm.emissions
    is_usual = type(emissions) is default_family(emissions.takes_symbols)
    return ClassParameters(
        start=chain.start.tolist(),
        transitions=chain.matrix.tolist(),
        exit=None if chain.exit is None else chain.exit.tolist(),
        bypass=chain.bypass or None,
        emissions=None if is_usual else emissions.families,
        covariance=emissions.constraint,
        states=[StateParameters(**state) for state in _states(emissions)],
        state_names=hmm.state_names,
    )


def _states(emissions: Emissions) -> list[dict[str, Any]]:
    if isinstance(emissions, PerColumn):
        return [{"columns": row} for row in zip(*map(_states, emissions.parts), strict=True)]
    return list(map(_state_fields, emissions.by_state()))


def _state_fields(arrays: dict[str, Floats]) -> dict[str, Any]:
    lists = {name: array.tolist() for name, array in arrays.items()}
    others = {name: lists.pop(name) for name in arrays if name not in StateParameters.model_fields}
    return lists | {"parameters": others or None}


def _hmm(given: ClassParameters, where: str, limits: Limits) -> Hmm:
    limits.check("states", len(given.states), where)
    chain = Transitions(
        np.array(given.start, np.float64),
        _array(given.transitions, f"{where}: transitions"),
        None if given.exit is None else np.array(given.exit, np.float64),
        given.bypass or 0.0,
    )
    emissions = _emissions(given, where)
    with located(where):
        emissions = constrained(emissions, given.covariance)
    return Hmm(chain, emissions, given.state_names)


def _emissions(given: ClassParameters, where: str) -> Emissions:
    if not given.states:
        raise InvalidInput(f"{where} needs at least one state")
    names, columns = given.emissions, [state.columns or [] for state in given.states]
    if not isinstance(names, list):
        if any(columns):
            raise InvalidInput(f"{where} has states with columns, so emissions must be a list")
        return _one_family(names, given.states, where)
    for index, state in enumerate(given.states):
        if len(columns[index]) != len(names) or len(state.model_dump(exclude_none=True)) > 1:
            raise InvalidInput(
                f"{where}, state {index} needs `columns` and nothing else, "
                f"with parameters for {counted(len(names), 'column')}"
            )
    parts = (
        _one_family(name, [state[column] for state in columns], f"{where}, column {column}")
        for column, name in enumerate(names)
    )
    return PerColumn(tuple(parts))


def _one_family(name: str | None, given: Sequence[ColumnParameters], where: str) -> Emissions:
    states = [_state_arrays(state, f"{where}, state {i}") for i, state in enumerate(given)]
    parts = []
    for index, state in enumerate(states):
        default = default_family(list(state) == ["probabilities"])
        family = FAMILIES[name] if name else default
        parts.append(family.from_state(state, f"{where}, state {index}"))
        if _describe(state) != _describe(states[0]):
            raise InvalidInput(
                f"{where}, state {index} has {_describe(state)}, "
                f"but state 0 has {_describe(states[0])}"
            )
    return family.join(parts)


def _state_arrays(state: ColumnParameters, where: str) -> dict[str, Floats]:
    given = state.model_dump(exclude={"parameters"}, exclude_none=True) | (state.parameters or {})
    return {name: _array(rows, f"{where}: {name}") for name, rows in given.items()}


def _describe(state: dict[str, Floats]) -> str:
    """What must be the same in every state. The number of weights need not."""
    sized = sorted(name for name in state if name != "weights")
    return " and ".join(f"{name} of length {state[name].shape[-1]}" for name in sized)


def _array(rows: list[Any], where: str) -> Floats:
    try:
        array = np.array(rows, np.float64)
    except ValueError:
        raise InvalidInput(f"{where} has rows of different lengths") from None
    if array.size == 0:
        raise InvalidInput(f"{where} is empty")
    return array
