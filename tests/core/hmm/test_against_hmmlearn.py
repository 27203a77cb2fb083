import numpy as np
import pytest
from hmmlearn.hmm import GMMHMM, CategoricalHMM
from support.oracles import assert_close, random_case

from trellis_hmm.core.emissions.floor import Floor, FloorOptions
from trellis_hmm.core.emissions.gmm.statistics import products
from trellis_hmm.core.hmm.aligner import best_paths, e_step, log_likelihoods
from trellis_hmm.core.hmm.tables import posteriors
from trellis_hmm.core.training.task import TrainingSettings

CASES = {
    "diag-direct": ("diag", 3, None),
    "diag-product": ("diag", 20, None),
    "diag-product-singles": ("diag", 63, np.float32),
    "full-direct": ("full", 3, np.float32),
    "full-product": ("full", 9, None),
    "discrete": ("discrete", 6, None),
}


@pytest.fixture(params=[(3, True), (9, True), (4, False)], ids=["small", "dense", "left-right"])
def chain(request):
    return request.param


@pytest.fixture(params=CASES)
def case(request, chain):
    kind, dimension, dtype = CASES[request.param]
    hmm, sequences = random_case(kind, dimension, chain[0], dense=chain[1], dtype=dtype)
    n, emissions = hmm.n_states, hmm.emissions
    if kind == "discrete":
        peer = CategoricalHMM(n, n_features=dimension, n_iter=1, init_params="")
        peer.emissionprob_ = emissions.probabilities.copy()
        stacked = sequences.values[:, None]
    else:
        peer = GMMHMM(n, 2, covariance_type=kind, n_iter=1, init_params="")
        peer._init = lambda *_: (peer._init_covar_priors(), peer._fix_priors_shape())
        peer.n_features = dimension
        peer.weights_, peer.means_, peer.covars_ = (
            part.reshape(n, 2, *part.shape[1:]).copy()
            for part in (emissions.weights, emissions.means, emissions.covariances)
        )
        stacked = sequences.values.astype(float)
        _, shares = emissions.score(sequences.values, sequences.rows(), range(n), True)
        assert (shares.dtype == np.float32) == ("product" in request.param)
    peer.startprob_, peer.transmat_ = hmm.transitions.start.copy(), hmm.transitions.matrix.copy()
    return hmm, sequences, peer, stacked


def test_scores_paths_and_posteriors_agree(case):
    hmm, sequences, peer, stacked = case
    parts = np.split(stacked, sequences.starts[1:])
    np.testing.assert_allclose(
        log_likelihoods(hmm, sequences), [peer.score(part) for part in parts], rtol=1e-5
    )
    for path, values, part in zip(best_paths(hmm, sequences), sequences, parts, strict=True):
        log_probability, states = peer.decode(part)
        assert path.log_probability == pytest.approx(log_probability, rel=1e-5)
        np.testing.assert_array_equal(path.states, states)
        np.testing.assert_allclose(posteriors(hmm, values), peer.predict_proba(part), atol=2e-5)


def test_one_em_step_agrees(case):
    hmm, sequences, peer, stacked = case
    statistics = e_step(hmm, sequences)
    ours = TrainingSettings(
        Floor.fit(sequences, FloorOptions(relative=0)), frames_per_gaussian=1
    ).m_step(hmm, statistics)
    peer.fit(stacked, sequences.lengths)

    assert statistics.total == pytest.approx(peer.monitor_.history[0], rel=1e-5)
    assert_close(ours.transitions.start, peer.startprob_, 1e-5)
    assert_close(ours.transitions.matrix, peer.transmat_, 1e-5)
    new = ours.emissions
    if sequences.is_discrete:
        assert_close(new.probabilities, peer.emissionprob_, 1e-9)
        return
    assert_close(new.weights, peer.weights_.ravel(), 1e-5)
    # A component that saw next to nothing keeps its parameters here, and not in hmmlearn.
    fed = statistics.emissions.occupancy > 1e-2
    assert fed.mean() > 0.7
    assert_close(new.means[fed], peer.means_.reshape(new.means.shape)[fed], 1e-5)
    shifts = new.means - hmm.emissions.means  # hmmlearn centres on the old mean.
    about_old = new.covariances + products(shifts, shifts, new.covariances)
    assert_close(about_old[fed], peer.covars_.reshape(about_old.shape)[fed], 1e-5)
