import numpy as np
import pytest
from hmmlearn.hmm import GMMHMM, CategoricalHMM, GaussianHMM
from hmmlearn.vhmm import VariationalGaussianHMM
from support.random_models import random_hmm

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.hmmlearn_objects import from_hmmlearn, to_hmmlearn
from trellis_hmm.core.hmm.aligner import log_likelihoods

FRAMES = np.random.default_rng(0).normal(size=(200, 3)) * [1, 2, 3]
SYMBOLS = np.random.default_rng(0).integers(3, size=50)


def assert_same_score(hmm, estimator, values):
    expected = estimator.score(values.reshape(len(values), -1))
    assert log_likelihoods(hmm, Sequences.pack([values]))[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("covariance", ["diag", "full", "spherical", "tied"])
@pytest.mark.parametrize(("kind", "options"), [(GaussianHMM, {}), (GMMHMM, {"n_mix": 2})])
def test_fitted_gaussian_estimators_convert(kind, options, covariance):
    estimator = kind(2, covariance_type=covariance, n_iter=1, random_state=0, **options).fit(FRAMES)
    assert_same_score(from_hmmlearn(estimator), estimator, FRAMES)


def test_a_fitted_discrete_estimator_converts():
    estimator = CategoricalHMM(2, n_iter=1, random_state=0).fit(SYMBOLS[:, None])
    assert_same_score(from_hmmlearn(estimator), estimator, SYMBOLS)


@pytest.mark.parametrize("kind", ["diag", "full", "discrete"])
@pytest.mark.parametrize("sizes", [(1, 1), (2, 1, 3)])
def test_hmms_convert_there_and_back(kind, sizes):
    hmm, values = random_hmm(kind, sizes=sizes), SYMBOLS if kind == "discrete" else FRAMES
    estimator = to_hmmlearn(hmm)
    assert_same_score(from_hmmlearn(estimator), estimator, values)
    assert_same_score(hmm, estimator, values)


def test_what_has_no_equivalent_is_refused():
    with pytest.raises(InvalidInput, match="no exit"):
        to_hmmlearn(random_hmm(exits=True))
    with pytest.raises(InvalidInput, match="not fitted"):
        from_hmmlearn(GaussianHMM())
    with pytest.raises(InvalidInput, match="VariationalGaussianHMM cannot be converted"):
        from_hmmlearn(VariationalGaussianHMM())
