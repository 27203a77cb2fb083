"""Convert to and from hmmlearn's estimators. Only `to_hmmlearn` needs hmmlearn installed."""

from typing import Any

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.exponential.multinomial import Multinomial
from trellis_hmm.core.emissions.exponential.poisson import Poisson
from trellis_hmm.core.emissions.gmm.constrained import GAUSSIANS
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.transitions import Transitions


def from_hmmlearn(estimator: Any) -> Hmm:
    """From one of hmmlearn's five fitted estimators, with any type of covariance."""
    name = type(estimator).__name__
    try:
        emissions = _emissions(estimator)
        hmm = Hmm(
            Transitions(_floats(estimator.startprob_), _floats(estimator.transmat_)), emissions
        )
    except AttributeError as error:
        raise InvalidInput(f"the {name} is not fitted: {error}") from None
    hmm.check(f"the {name}")
    return hmm


def to_hmmlearn(hmm: Hmm) -> Any:
    """An estimator with the same scores, whose `fit` continues from these parameters."""
    from hmmlearn.hmm import GMMHMM, CategoricalHMM, GaussianHMM, MultinomialHMM, PoissonHMM

    if hmm.transitions.exit is not None or hmm.transitions.bypass:
        raise InvalidInput(
            "hmmlearn has no exit or bypass probabilities, so it would score this HMM differently"
        )
    emissions, n = hmm.emissions, hmm.n_states
    if isinstance(emissions, Categorical):
        estimator = CategoricalHMM(n, n_features=emissions.width, init_params="")
        estimator.emissionprob_ = emissions.probabilities.copy()
    elif isinstance(emissions, Poisson):
        estimator = PoissonHMM(n, init_params="")
        estimator.lambdas_, estimator.n_features = emissions.rates.copy(), emissions.width
    elif isinstance(emissions, Multinomial):
        trials = emissions.trials
        is_constant = np.allclose(trials, np.rint(trials[0]), rtol=1e-12)
        estimator = MultinomialHMM(n, round(trials[0, 0]) if is_constant else None, init_params="")
        estimator.emissionprob_ = emissions.probabilities.copy()
        estimator.n_features = emissions.width
    elif isinstance(emissions, GaussianMixtures):
        kind, size = "full" if emissions.is_full else "diag", int(emissions.sizes.max())
        if size == 1:
            kind, covariances = emissions.constraint or kind, emissions.covariances.copy()
            packed = {"tied": covariances[0], "spherical": covariances[:, 0]}.get(kind, covariances)
            estimator = GaussianHMM(n, covariance_type=kind, init_params="")
            estimator.means_, estimator.covars_ = emissions.means.copy(), packed
        else:
            estimator = GMMHMM(n, n_mix=size, covariance_type=kind, init_params="")
            estimator.weights_, estimator.means_, estimator.covars_ = _evened_out(emissions, size)
            if emissions.constraint == "spherical":
                estimator.covariance_type = "spherical"
                estimator.covars_ = estimator.covars_[:, :, 0]
        estimator.n_features = emissions.width
    else:
        raise InvalidInput(f"hmmlearn has no model with {emissions.family} emissions")
    estimator.startprob_, estimator.transmat_ = (
        hmm.transitions.start.copy(),
        hmm.transitions.matrix.copy(),
    )
    return estimator


def _evened_out(mixtures: GaussianMixtures, size: int) -> tuple[Floats, Floats, Floats]:
    """hmmlearn needs one size for all states, so the last component is shared among copies."""
    sizes = mixtures.sizes[:, None]
    within = np.minimum(np.arange(size), sizes - 1)
    copies = np.where(within == sizes - 1, size - sizes + 1, 1)
    chosen = mixtures.offsets[:-1, None] + within
    return mixtures.weights[chosen] / copies, mixtures.means[chosen], mixtures.covariances[chosen]


def _emissions(estimator: Any) -> Emissions:
    kinds = {kind.__name__ for kind in type(estimator).__mro__}
    if "CategoricalHMM" in kinds:
        return Categorical(_floats(estimator.emissionprob_))
    if "PoissonHMM" in kinds:
        return Poisson(_floats(estimator.lambdas_))
    if "MultinomialHMM" in kinds:
        table = _floats(estimator.emissionprob_)
        trials = 1.0 if estimator.n_trials is None else np.mean(estimator.n_trials)
        return Multinomial(table, np.full((len(table), 1), trials))
    if not kinds & {"GaussianHMM", "GMMHMM"}:
        raise InvalidInput(
            f"a {type(estimator).__name__} cannot be converted; "
            "only GaussianHMM, GMMHMM, CategoricalHMM, PoissonHMM and MultinomialHMM can"
        )
    means = _floats(estimator.means_)
    n, d = len(means), means.shape[-1]
    if "GMMHMM" in kinds:
        weights, covariances = _floats(estimator.weights_), _floats(estimator.covars_)
    else:  # Its public covars_ are expanded, and wrongly so after a spherical fit.
        weights, covariances = np.ones((n, 1)), _floats(estimator._covars_)
    m = weights.shape[1]
    if estimator.covariance_type in ("full", "tied"):
        shape: tuple[int, ...] = (d, d)
        covariances = covariances.reshape(-1, d, d)
        covariances = covariances.repeat(n * m // len(covariances), axis=0)
    else:
        shape = (d,)
        covariances = covariances.reshape(n * m, -1)
    # A GMMHMM ties the covariances within each state only.
    is_by_state = "GMMHMM" in kinds and estimator.covariance_type == "tied"
    kind = GAUSSIANS.get(None if is_by_state else estimator.covariance_type, GaussianMixtures)
    return kind(
        np.arange(n + 1) * m,
        weights.ravel(),
        means.reshape(n * m, d),
        np.broadcast_to(covariances, (n * m, *shape)).copy(),
    )


def _floats(values: Any) -> Floats:
    return np.array(values, np.float64)
