"""A small model of each family, and its log-densities according to SciPy."""

import numpy as np
from scipy import stats

from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.exponential.bernoulli import Bernoulli
from trellis_hmm.core.emissions.exponential.gamma import Gamma
from trellis_hmm.core.emissions.exponential.multinomial import Multinomial
from trellis_hmm.core.emissions.exponential.poisson import Poisson
from trellis_hmm.core.emissions.exponential.von_mises import VonMises
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.per_column import PerColumn
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.transitions import Transitions

CHAIN = Transitions(np.array([0.5, 0.5]), np.array([[0.9, 0.1], [0.15, 0.85]]))


def _of(family, *tables):
    return family(*(np.array(table, float) for table in tables))


EXAMPLES = {
    "poisson": _of(Poisson, [[0.5, 300], [6, 280]]),
    "bernoulli": _of(Bernoulli, [[0.1, 0.8, 0.3], [0.9, 0.2, 0.6]]),
    "multinomial": _of(Multinomial, [[0.1, 0.2, 0.7], [0.5, 0.4, 0.1]], [[8], [8]]),
    "gamma": _of(Gamma, [[0.7, 30], [4, 20]], [[0.5, 1e-3], [2, 2e-3]], [[0.2, 0], [0.05, 0]]),
    "von-mises": _of(VonMises, [[0.2, -2], [3.1, 1]], [[4, 0.5], [2, 30]]),
    "mixed": PerColumn(
        (
            _of(Gamma, [[1], [3]], [[0.4], [1]], [[0.1], [0.02]]),
            GaussianMixtures(
                np.arange(3), np.ones(2), np.array([[1e6], [1e6 + 2]]), np.array([[1.0], [2.0]])
            ),
            _of(Categorical, [[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]]),
            _of(VonMises, [[3.1], [0]], [[1], [3]]),
            _of(Poisson, [[2], [4]]),
            _of(Bernoulli, [[0.3], [0.6]]),
        )
    ),
}


def series(emissions, length=300, seed=0, missing=0.0):
    random = np.random.default_rng(seed)
    frames = draw(Hmm(CHAIN, emissions), length, random).values
    return np.where(random.random(frames.shape) < missing, np.nan, frames)


def scipy_log_densities(emissions, frames):
    """Frames × states."""
    if isinstance(emissions, PerColumn):
        return sum(scipy_log_densities(p, frames[:, [c]]) for c, p in enumerate(emissions.parts))
    is_missing = np.isnan(frames)[:, None]
    x = np.where(is_missing, 1, frames[:, None].astype(float))
    match emissions:
        case Multinomial(probabilities):
            logs = [[stats.multinomial.logpmf(f, f.sum(), p) for p in probabilities] for [f] in x]
            return np.where(is_missing.any(axis=2), 0, logs)
        case Poisson(rates):
            logs = stats.poisson.logpmf(x, rates)
        case Bernoulli(probabilities):
            logs = stats.bernoulli.logpmf(x, probabilities)
        case Gamma(shapes, scales, zeros):
            positive = stats.gamma.logpdf(x, shapes, scale=scales) + np.log1p(-zeros)
            logs = np.where(x == 0, stats.bernoulli.logpmf(1, zeros), positive)
        case VonMises(directions, concentrations):
            logs = stats.vonmises.logpdf(x, concentrations, directions)
        case GaussianMixtures(_, _, means, variances):
            logs = stats.norm.logpdf(x, means, np.sqrt(variances))
        case Categorical(probabilities):
            logs = np.log(probabilities.T[x[:, 0, 0].astype(int)])[:, :, None]
    return np.where(is_missing, 0, logs).sum(axis=2)
