"""Between hmmlearn's estimators and ours."""

from collections.abc import Mapping
from typing import Any, overload

from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.emissions.families import constrained
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.estimators.classifier import HMMClassifier
from trellis_hmm.core.estimators.single import HMM
from trellis_hmm.core.formats.models import hmmlearn_objects
from trellis_hmm.core.model.checks import check_model
from trellis_hmm.core.model.model import UNLABELLED, Model, refuse_transforms


@overload
def from_hmmlearn(fitted: Mapping[Any, Any]) -> HMMClassifier: ...
@overload
def from_hmmlearn(fitted: object) -> HMM: ...
def from_hmmlearn(fitted: object) -> HMM | HMMClassifier:
    """Convert a GaussianHMM, GMMHMM, CategoricalHMM, PoissonHMM or MultinomialHMM.

    A dict of them, by label, becomes a classifier with equal priors.
    """
    if not isinstance(fitted, Mapping):
        hmm = hmmlearn_objects.from_hmmlearn(fitted)
        return HMM._around(Model({UNLABELLED: hmm}, {UNLABELLED: 1.0}), {})
    if not fitted:
        raise InvalidInput("there are no models to convert")
    hmms = {str(label): hmmlearn_objects.from_hmmlearn(one) for label, one in fitted.items()}
    if len({hmm.emissions.constraint for hmm in hmms.values()}) > 1:
        hmms = {k: h.with_emissions(constrained(h.emissions, None)) for k, h in hmms.items()}
    model = Model(hmms, dict.fromkeys(hmms, 1 / len(hmms)))
    check_model(model, UNLIMITED)
    return HMMClassifier._around(model, {"classes": list(fitted)})


def to_hmmlearn(hmm: HMM) -> Any:
    """The hmmlearn estimator that gives the same scores. It needs hmmlearn installed."""
    if not isinstance(hmm, HMM):
        raise InvalidInput(
            f"to_hmmlearn takes an HMM, not a {type(hmm).__name__}; a classifier's are in hmms_"
        )
    refuse_transforms(hmm._fitted(), "hmmlearn")
    return hmmlearn_objects.to_hmmlearn(hmm._hmm)
