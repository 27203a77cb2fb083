"""One HMM for each label, as a classifier of whole sequences."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from trellis_hmm.core.answers.labels import classify, score
from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.estimators.base import Estimator, Seed, described
from trellis_hmm.core.estimators.inputs import one_each, read_list
from trellis_hmm.core.estimators.recipes import Trainer
from trellis_hmm.core.estimators.single import HMM
from trellis_hmm.core.model.model import Model


class HMMClassifier(ClassifierMixin, Estimator):  # type: ignore[misc]
    """`X` is a list of sequences: frames, symbols, or the paths of recordings."""

    classes_: Values

    def __init__(
        self,
        n_states: int = 5,
        *,
        n_mix: int = 1,
        covariance_type: Literal["diag", "full", "tied", "spherical"] = "diag",
        emissions: str | Sequence[str] | None = None,
        topology: str | ArrayLike | Mapping[str, ArrayLike] = "left-right",
        trainer: Trainer = "bw",
        n_iter: int = 20,
        tol: float = 1e-4,
        n_init: int = 1,
        n_symbols: int | None = None,
        pseudo_count: float = 0.1,
        priors: Literal["data", "uniform"] = "data",
        calibration_folds: int = 0,
        fixed: Sequence[str] = (),
        transition_prior: Mapping[str, Any] | None = None,
        emission_prior: Mapping[str, Any] | None = None,
        recipe: str | Mapping[str, Any] | None = None,
        warm_start: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.n_states = n_states
        self.n_mix = n_mix
        self.covariance_type = covariance_type
        self.emissions = emissions
        self.topology = topology
        self.trainer = trainer
        self.n_iter = n_iter
        self.tol = tol
        self.n_init = n_init
        self.n_symbols = n_symbols
        self.pseudo_count = pseudo_count
        self.priors = priors
        self.calibration_folds = calibration_folds
        self.fixed = fixed
        self.transition_prior = transition_prior
        self.emission_prior = emission_prior
        self.recipe = recipe
        self.warm_start = warm_start
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        speakers: ArrayLike | None = None,
    ) -> Self:
        """With `speakers`, calibration holds out whole speakers."""
        examples = read_list(X, as_discrete=self._trains_on_symbols(), model=self._base)
        labels = _checked_labels(one_each(y, "y", len(examples)))
        examples = described(examples, "label", _as_text(labels))
        if speakers is not None:
            names = _as_text(one_each(speakers, "speakers", len(examples)))
            examples = described(examples, "speaker", names)
        classes = np.unique(labels) if self._base is None else self.classes_
        self._train(examples, sample_weight)
        self._name_classes(classes[[text in self._model.classes for text in _as_text(classes)]])
        return self

    def predict(self, X: Any) -> Values:
        probabilities = self.predict_proba(X)
        if not (is_possible := probabilities.any(axis=1)).all():
            raise InvalidInput(
                f"X[{np.argmin(is_possible)}] is impossible under every label: it is too short "
                "for the topology, or holds a symbol that training never saw (see pseudo_count)"
            )
        labels: Values = self.classes_[probabilities.argmax(axis=1)]
        return labels

    def predict_proba(self, X: Any) -> Floats:
        """Sequences × `classes_`. Without calibration they overstate certainty."""
        results = classify(
            self._fitted(), read_list(X, as_discrete=self._takes_symbols(), model=self._model)
        )
        for result in results:
            for warning in result.warnings:
                warnings.warn(warning, stacklevel=2)
        labels = _as_text(self.classes_)
        return np.array([[result.probabilities[label] for label in labels] for result in results])

    def log_likelihoods(self, X: Any) -> Floats:
        """Sequences × `classes_`, without the priors; -inf where no path fits."""
        results = score(
            self._fitted(), read_list(X, as_discrete=self._takes_symbols(), model=self._model)
        )
        labels = _as_text(self.classes_)
        table = np.array([[r.log_likelihoods[label] for label in labels] for r in results], float)
        return np.where(np.isnan(table), -np.inf, table)

    @property
    def hmms_(self) -> dict[Any, HMM]:
        """Each label's HMM, for its parameters, paths, posteriors and samples."""
        model = replace(self._fitted(), calibration=None, back_end=None)
        hmms = {}
        for label, text in zip(self.classes_.tolist(), _as_text(self.classes_), strict=True):
            alone = replace(model, classes={text: model.classes[text]}, priors={text: 1.0})
            card = {
                key: [entry for entry in self._recorded(key) if entry["label"] == text]
                for key in ("history", "stops")
            }
            hmms[label] = HMM._around(alone, card)
        return hmms

    @classmethod
    def _around(cls, model: Model, card: dict[str, Any]) -> Self:
        classifier = super()._around(model, card)
        classes = card.get("classes")
        fits = isinstance(classes, list) and sorted(map(str, classes)) == sorted(model.labels)
        classifier._name_classes(np.unique(np.array(classes if fits else model.labels)))
        return classifier

    def _name_classes(self, classes: Values) -> None:
        """A model's labels are text, so the card remembers those that were numbers."""
        self.classes_ = classes
        is_numeric = classes.dtype.kind in "biuf"
        self._card["classes"] = classes.tolist() if is_numeric else _as_text(classes)


def _checked_labels(labels: Values) -> Values:
    for index, label in enumerate(labels.tolist()):
        is_fraction = isinstance(label, float) and not label.is_integer()
        if is_fraction or not isinstance(label, str | int | float | np.integer):
            raise InvalidInput(f"y[{index}] is {label!r}; a label is text or a whole number")
    return np.array(labels.tolist())  # An array of objects becomes one of text or of numbers.


def _as_text(labels: Values) -> list[str]:
    return [str(label) for label in labels.tolist()]
