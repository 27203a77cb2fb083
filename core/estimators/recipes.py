"""Turns an estimator's parameters into a recipe."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.training.recipes.presets import RecipeSpec
from trellis_hmm.core.training.recipes.recipe import Recipe, kind_of_recipe
from trellis_hmm.core.training.steps.step import MOST_ITERATIONS

Trainer = Literal["bw", "viterbi", "split", "boosting", "bml", "ebw"]

_RECIPE_KEYS = {
    "n_states": "states",
    "n_mix": "components",
    "covariance_type": "covariance",
    "n_init": "restarts",
    "n_symbols": "symbols",
}
_KEPT_BY_WARM_START = ("states", "components", "covariance", "emissions", "topology", "restarts")


class _Schedule(Options):
    trainer: Trainer
    n_mix: Annotated[int, Field(ge=1)]
    n_iter: Annotated[int, Field(ge=1, le=MOST_ITERATIONS)]
    tol: Annotated[float, Field(ge=0)]

    def steps(self) -> list[dict[str, Any]]:
        stopping = {"iterations": self.n_iter, "tolerance": self.tol}
        baum_welch = {"method": "bw", **stopping}
        match self.trainer:
            case "bw" | "viterbi":
                return [{"method": self.trainer, **stopping}]
            case "ebw":
                return [baum_welch, {"method": "ebw", "rule": "modified"}]
            case "split":
                return [baum_welch, {"method": "split", "components": self.n_mix}, baum_welch]
            case "bml":
                return [baum_welch, {"method": "bml", "components": self.n_mix}]
            case "boosting":
                rounds = self.n_mix if self.n_mix % 2 else 2
                sizes = {"rounds": rounds, "round_components": self.n_mix // rounds}
                return [baum_welch, {"method": "boosting", **sizes}]


class _Wrapped(Options):
    """So that a fault is placed as in a request: `recipe.states`."""

    recipe: RecipeSpec


def recipe_of_parameters(parameters: Mapping[str, Any], *, is_warm: bool) -> Recipe:
    given = {name: _plain(value) for name, value in parameters.items()}
    stopping = {name: given[name] for name in _Schedule.model_fields}
    schedule = validated(_Schedule, stopping, "the parameters")
    document = {
        _RECIPE_KEYS.get(name, name): value
        for name, value in given.items()
        if name not in ("trainer", "n_iter", "tol")
    }
    if schedule.trainer in ("split", "bml", "boosting"):
        del document["components"]  # These grow their mixtures from one Gaussian.
    if not document["fixed"]:
        del document["fixed"]  # In a recipe, even an empty list is a choice.
    if isinstance(document["topology"], list):
        document["topology"] = {"transitions": document["topology"]}
    if (floor := document.pop("variance_floor", None)) is not None:
        is_options = isinstance(floor, Mapping)
        document["variance_floor"] = floor if is_options else {"relative": 0, "absolute": floor}
    if isinstance(document["states"], range):
        document["states"] = list(document["states"])
    if is_warm:
        document = {key: value for key, value in document.items() if key not in _KEPT_BY_WARM_START}
    try:
        return validated(
            kind_of_recipe(document), document | {"steps": schedule.steps()}, "the parameters"
        )
    except InvalidInput as error:
        raise InvalidInput(_with_parameter_names(str(error))) from None


def recipe_of_spec(spec: str | Mapping[str, Any]) -> Recipe:
    document = {"preset": spec} if isinstance(spec, str) else _plain(spec)
    return cast(Recipe, validated(_Wrapped, {"recipe": document}, "recipe").recipe)


def _with_parameter_names(faults: str) -> str:
    for name, key in _RECIPE_KEYS.items():
        faults = re.sub(rf"(^|; ){key}\b", rf"\1{name}", faults)
    return faults


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
