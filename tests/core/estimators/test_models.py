"""Families, constrained covariances, fixed parameters and priors, against hmmlearn."""

import numpy as np
import pytest
from hmmlearn.hmm import GMMHMM, GaussianHMM, MultinomialHMM, PoissonHMM
from sklearn.base import clone
from support.families import CHAIN, EXAMPLES, series
from support.training import ramps, trained

from trellis_hmm.core import HMM, HMMClassifier, from_hmmlearn, to_hmmlearn
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.parameters import from_parameters, to_parameters

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.concatenate(ramps(n=3, dimension=3)["a"]) * [1, 2, 0.5]
COUNTS = series(EXAMPLES["multinomial"]).astype(int)
LENGTHS = [40, 50]
KINDS = ["diag", "full", "tied", "spherical"]
START = {"startprob_": [0.3, 0.7], "transmat_": [[0.8, 0.2], [0.3, 0.7]]}


def with_parameters(peer, **parameters):
    peer.n_features, peer.n_iter, peer.tol, peer.init_params = 3, 3, -np.inf, ""
    for name, value in (START | parameters).items():
        setattr(peer, name, np.array(value, float))
    return peer


def gaussian_peer(kind, **options):
    spread = {"diag": np.ones((2, 3)), "full": [np.eye(3)] * 2, "tied": np.eye(3)}.get(kind, [1, 2])
    peer = GaussianHMM(2, kind, **{"covars_prior": 0, "covars_weight": 0} | options)
    return with_parameters(peer, means_=[[0, 0, 0], [6, 9, 3]], covars_=4 * np.array(spread))


def assert_same_training(peer, data, lengths=None, **options):
    ours = from_hmmlearn(peer).set_params(
        warm_start=True, n_iter=3, tol=0, variance_floor=0, **options
    )
    before = ours.score(data, lengths)
    assert before == pytest.approx(peer.score(data, lengths))
    ours.fit(data, lengths), peer.fit(data, lengths)
    np.testing.assert_allclose(ours.startprob_, peer.startprob_, atol=1e-7)
    np.testing.assert_allclose(ours.transmat_, peer.transmat_, atol=1e-7)
    assert before != ours.score(data, lengths) == pytest.approx(peer.score(data, lengths))
    assert to_hmmlearn(ours).score(data, lengths) == pytest.approx(peer.score(data, lengths))
    return ours


@pytest.mark.parametrize("kind", KINDS)
def test_each_covariance_trains_and_counts_as_in_hmmlearn(kind, tmp_path):
    peer = gaussian_peer(kind)
    ours = assert_same_training(peer, X, LENGTHS)
    assert ours.bic(X, LENGTHS) == pytest.approx(peer.bic(X, LENGTHS))
    ours.save(tmp_path / "model")
    assert HMM.load(tmp_path / "model").covariance_type == to_hmmlearn(ours).covariance_type == kind
    assert from_parameters(to_parameters(ours._model)).summary == ours._model.summary


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("fixed", "params"),
    [(["start"], "tmc"), (["transitions", "covariances"], "sm")],
)
def test_fixed_parameters_are_hmmlearns_params(kind, fixed, params):
    assert_same_training(gaussian_peer(kind, params=params), X, LENGTHS, fixed=fixed)


def test_covariances_are_taken_about_fixed_means():
    prior = {"means": [[1, 2, 3]]}
    hmm = HMM(1, covariance_type="full", fixed=["means"], emission_prior=prior).fit(X)
    away = X - prior["means"]
    np.testing.assert_allclose(hmm.covars_[0], away.T @ away / len(X))


def test_fixed_parameters_are_not_counted():
    ours = assert_same_training(gaussian_peer("tied", params="t"), X, fixed=["start", "emissions"])
    assert ours.aic(X) == pytest.approx(2 * 2 - 2 * ours.score(X))


def test_priors_are_hmmlearns():
    means, variances = np.array([[1.0, 1, 1], [5, 5, 5]]), np.array([[1.0, 2, 3]])
    gaussians = {"means_prior": means, "means_weight": 7, "covars_prior": 7 * variances}
    chain = {"startprob_prior": np.array([2, 4]), "transmat_prior": 3 + 10 * np.eye(2)}
    assert_same_training(
        gaussian_peer("diag", covars_weight=7 + 1, **gaussians, **chain),
        X,
        LENGTHS,
        transition_prior={"start": [1, 3], "moves": 2, "stay": 10},
        emission_prior={"frames": 7, "means": means, "variances": variances},
    )


def test_counts_train_as_in_hmmlearn():
    peer = with_parameters(PoissonHMM(2), lambdas_=[[1, 2, 5], [3, 3, 1]])
    ours = assert_same_training(peer, COUNTS)
    np.testing.assert_allclose(ours.lambdas_, peer.lambdas_)
    assert ours.bic(COUNTS) == pytest.approx(peer.bic(COUNTS))
    peer = with_parameters(MultinomialHMM(2, 8), emissionprob_=[[0.2, 0.2, 0.6], [0.4, 0.4, 0.2]])
    ours = assert_same_training(peer, COUNTS)
    np.testing.assert_allclose(ours.emissionprob_, peer.emissionprob_)
    assert (ours.sample(5)[0].sum(axis=1) == 8).all()


@pytest.mark.parametrize("kind", ["tied", "spherical"])
def test_mixtures_keep_their_constraint_from_a_cold_start(kind):
    frames = np.column_stack([X, np.ones(len(X))])
    hmm = HMM(2, n_mix=2, covariance_type=kind, topology="left-right").fit(frames)
    assert len(np.unique(hmm.covars_)) <= (11 if kind == "tied" else 4)
    assert hmm._hmm.emissions.n_parameters == 16 + 2 + (10 if kind == "tied" else 4)
    peer = to_hmmlearn(hmm)
    assert isinstance(peer, GMMHMM) and peer.score(frames) == pytest.approx(hmm.score(frames))


@pytest.mark.parametrize("name", [*EXAMPLES, "gaussian", "categorical"])
def test_a_strong_prior_makes_every_state_like_all_the_data(name):
    data = {"gaussian": X, "categorical": COUNTS[:, 0]}.get(name)
    data, emissions = (
        (series(EXAMPLES[name]), EXAMPLES[name].families) if data is None else (data, name)
    )
    options = {"emissions": emissions, "topology": "left-right"}
    pulled = HMM(2, emission_prior={"frames": 1e10}, **options).fit(data)
    assert pulled.score(data) == pytest.approx(HMM(1, **options).fit(data).score(data))


def test_a_cold_start_keeps_what_is_fixed_and_the_priors_order():
    matrix, means = [[0.6, 0.4], [0.1, 0.9]], [[9.0, 9, 9], [0, 0, 0]]
    hmm = HMM(2, topology=matrix, fixed=["start", "transitions"]).fit(X)
    assert hmm.transmat_.tolist() == matrix and hmm.startprob_.tolist() == [0.5, 0.5]
    hmm = HMM(2, fixed=["means"], emission_prior={"means": means}).fit(X)
    np.testing.assert_allclose(hmm.means_, means)


def test_boosting_keeps_fixed_transitions_and_adapting_frees_a_tied_base():
    base = trained(ramps(), "bw", "shrink", covariance="tied").model
    training = trained(ramps(seed=1), "boosting", base=base, fixed=["transitions"])
    before, after = (m.classes["a"].transitions.matrix for m in (base, training.model))
    assert (base.summary.covariance, training.model.summary.covariance) == ("tied", "full")
    assert (before == after).all() and "no longer tied" in training.report.warnings[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance_type": "tied", "trainer": "bml"}, "cannot train with tied covariances"),
        ({"fixed": ["means"], "trainer": "split"}, "cannot train with fixed means"),
        ({"emission_prior": {"frames": 1}, "trainer": "boosting"}, "with an emission_prior"),
        ({"fixed": ["mean"]}, r"fixed\[0\] should be"),
        ({"fixed": ["means"], "emissions": "poisson"}, "fix `emissions` instead"),
        ({"emission_prior": {"means": [[1]]}, "emissions": "gamma"}, "takes only frames"),
        ({"emission_prior": {"means": [[1], [2]]}}, r"shape \(2, 1\), but .* \(2, 3\)"),
        ({"transition_prior": {"moves": [[1]]}}, "must be 2 × 2"),
    ],
)
def test_what_cannot_be_kept_is_refused(options, message):
    with pytest.raises(InvalidInput, match=message):
        HMM(2, **options).fit(COUNTS.astype(float))


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_family_is_built_from_its_parameters_cloned_and_classifies(name):
    truth, frames = EXAMPLES[name], series(EXAMPLES[name])
    hmm = HMM.from_parameters(
        CHAIN.start, CHAIN.matrix, emissions=truth.families, parameters=truth.arrays()
    )
    assert list(hmm.emission_parameters_) == list(truth.arrays())
    assert hmm.means_.shape == (2, truth.width)
    assert clone(hmm).fit(frames).score(frames) > hmm.score(frames)
    random, labels = np.random.default_rng(0), [0, 1] * 6
    data = [truth.sample(np.full(40, label), random) for label in labels]
    classifier = HMMClassifier(2, emissions=truth.families).fit(data[:8], labels[:8])
    assert classifier.predict(data[8:]).tolist() == labels[8:]


def test_with_a_family_named_whole_numbers_are_not_symbols():
    for emissions in ("poisson", "gaussian"):
        hmm = HMM(1, emissions=emissions).fit(COUNTS[:, 0])
        assert hmm.means_.item() == pytest.approx(COUNTS[:, 0].mean())
        assert hmm.score(COUNTS[:, :1]) == hmm.score([COUNTS[:, 0]])
