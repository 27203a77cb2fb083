"""What the single HMM and the classifier share: training, its record, and bundles."""

import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.estimators.inputs import one_each
from trellis_hmm.core.estimators.parameters import floats
from trellis_hmm.core.estimators.recipes import recipe_of_parameters, recipe_of_spec
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

Seed = int | np.random.Generator | np.random.RandomState | None

_BESIDE_A_RECIPE = ("recipe", "warm_start", "random_state")


class Estimator(BaseEstimator):  # type: ignore[misc]
    n_symbols: int | None
    recipe: str | Mapping[str, Any] | None
    warm_start: bool
    random_state: Seed

    _model: Model
    _card: dict[str, Any]  # in the form that the registry reads

    @property
    def history_(self) -> list[dict[str, Any]]:
        """`{label, step, iteration, objective, …}` for each update, as it was before it."""
        return self._recorded("history")

    @property
    def stops_(self) -> list[dict[str, Any]]:
        """`{label, step, iterations, reason, …}` for each step."""
        return self._recorded("stops")

    @property
    def warnings_(self) -> list[str]:
        return self._recorded("warnings")

    @property
    def converged_(self) -> bool:
        """Whether it was trained, and no step merely ran out of iterations."""
        return bool(self.stops_) and all(s["reason"] != "iteration_cap" for s in self.stops_)

    @property
    def alphabet_(self) -> list[str] | None:
        """The symbols' names, in the order of their probabilities; None unless they have names."""
        return self._fitted().summary.alphabet

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a bundle, which `load` reads and a server imports."""
        Path(path).write_bytes(write_bundle(self._fitted(), self._card))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a bundle that `save` wrote or a server exported. It runs no code from the file."""
        bundle = read_bundle(Path(path).read_bytes(), os.fspath(path))
        return cls._around(bundle.model, bundle.card)

    @classmethod
    def _around(cls, model: Model, card: dict[str, Any]) -> Self:
        """A fitted estimator whose parameters describe the model's shape."""
        hmms, summary = list(model.classes.values()), model.summary
        goes_back = any(np.tril(hmm.transitions.matrix, -1).any() for hmm in hmms)
        is_usual = model.emissions.is_mixture or model.emissions.takes_symbols
        estimator = cls(
            n_states=max(hmm.n_states for hmm in hmms),
            n_mix=max(int(hmm.emissions.sizes.max()) for hmm in hmms),
            covariance_type=summary.covariance or "diag",
            emissions=None if is_usual else model.emissions.families,
            topology="ergodic" if goes_back else "left-right",
            n_symbols=summary.n_symbols,
        )
        estimator._model, estimator._card = model, card
        return estimator

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self._model

    def _recorded(self, key: str) -> list[Any]:
        self._fitted()
        return list(self._card.get(key, []))

    @property
    def _base(self) -> Model | None:
        return self._model if self.warm_start and self.__sklearn_is_fitted__() else None

    def _trains_on_symbols(self) -> bool | None:
        """None leaves it to the data."""
        if self._base is not None:
            return self._takes_symbols()
        recipe = self._recipe()
        if recipe.symbols is not None:
            return True
        return recipe.family(False).takes_symbols if recipe.emissions else None

    def _takes_symbols(self) -> bool | None:
        emissions = self._fitted().emissions
        is_default = emissions.is_mixture and not self._trained_with("emissions")
        return None if is_default else emissions.takes_symbols

    def _trained_with(self, key: str) -> Any:
        return (self._card.get("recipe") or {}).get(key)

    def _train(
        self,
        examples: Sequence[Example],
        sample_weight: ArrayLike | None,
        recipe: Recipe | None = None,
    ) -> None:
        if sample_weight is not None:
            weights = floats(
                one_each(sample_weight, "sample_weight", len(examples)), "sample_weight"
            )
            examples = described(examples, "weight", weights.tolist())
        _check_one_width(examples)
        source, seed, base = InMemorySource(examples), seed_of(self.random_state), self._base
        training = train(recipe or self._recipe(), source, base=base, seed=seed)
        seen = [
            [digest, entry.description.speaker]
            for entry in source.entries
            for digest in entry.digests
        ]
        self._card = training.report.model_dump(mode="json") | {
            "made_with": f"trellis-hmm {version('trellis-hmm')}",
            "recipe": training.recipe.model_dump(mode="json"),
            "seed": seed,
            "trained_on": (self._card.get("trained_on", []) if base else []) + seen,
        }
        self._model = training.model
        for warning in training.report.warnings:
            warnings.warn(warning, stacklevel=3)

    def _recipe(self) -> Recipe:
        parameters = {k: v for k, v in self.get_params().items() if k not in _BESIDE_A_RECIPE}
        if self.recipe is None:
            return recipe_of_parameters(parameters, is_warm=self._base is not None)
        defaults = inspect.signature(type(self)).parameters
        changed = [k for k, v in parameters.items() if not np.array_equal(v, defaults[k].default)]
        if changed and self._base is None:
            raise InvalidInput(
                f"a recipe describes the whole training, so {', '.join(changed)} would have no "
                "effect; say it in the recipe, or leave the recipe out"
            )
        return recipe_of_spec(self.recipe)


def described(examples: Sequence[Example], field: str, values: Sequence[Any]) -> list[Example]:
    return [
        replace(example, description=replace(example.description, **{field: value}))
        for example, value in zip(examples, values, strict=True)
    ]


def seed_of(random_state: Seed) -> int:
    if isinstance(random_state, int | np.integer) and random_state >= 0:
        return int(random_state)
    if random_state is None or isinstance(
        random_state, np.random.Generator | np.random.RandomState
    ):
        return int(np.random.default_rng(random_state).integers(2**53))
    raise InvalidInput(
        f"random_state must be a whole number from 0, a generator or None, not {random_state!r}"
    )


def _check_one_width(examples: Sequence[Example]) -> None:
    frames = [(e.description.id, np.shape(e.content)[1]) for e in examples if e.kind == "frames"]  # type: ignore[arg-type]
    for name, width in frames:
        if width != frames[0][1]:
            raise InvalidInput(
                f"{name} has {width} values a frame, but {frames[0][0]} has {frames[0][1]}; "
                "time is the first axis"
            )
