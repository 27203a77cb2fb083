import pickle

import numpy as np
import pytest
from hmmlearn.hmm import GMMHMM, CategoricalHMM, GaussianHMM
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from trellis_hmm.core import HMM, InvalidInput, from_hmmlearn, to_hmmlearn

START, STICKY = [0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]]
GAUSSIAN = HMM.from_parameters(START, STICKY, means=[[0, 0], [5, 5]], covars=[[1, 1], [1, 2]])
DISCRETE = HMM.from_parameters(START, STICKY, emissionprob=[[0.9, 0.1, 0], [0.05, 0.05, 0.9]])
MIXED = HMM.from_parameters(
    START,
    STICKY,
    weights=[[0.5, 0.5], [0.3, 0.7]],
    means=[[[0, 0], [1, -2]], [[5, 5], [7, 4]]],
    covars=np.tile([[1, 0.5], [0.5, 1]], (2, 2, 1, 1)),
)


def drawn(hmm, count=8):
    return [hmm.sample(60 + seed, random_state=seed)[0] for seed in range(count)]


def stacked(sequences):
    rows = np.concatenate(sequences)
    return rows.reshape(len(rows), -1), [len(sequence) for sequence in sequences]


@pytest.mark.parametrize(
    ("hmm", "twin_type"), [(GAUSSIAN, GaussianHMM), (DISCRETE, CategoricalHMM), (MIXED, GMMHMM)]
)
def test_answers_match_hmmlearn(hmm, twin_type):
    twin, (X, lengths) = to_hmmlearn(hmm), stacked(drawn(hmm))
    assert type(twin) is twin_type
    for ours in (hmm, from_hmmlearn(twin)):
        assert ours.score(X, lengths) == pytest.approx(twin.score(X, lengths))
        assert ours.score(X) == pytest.approx(twin.score(X))
        assert ours.decode(X, lengths)[0] == pytest.approx(twin.decode(X, lengths)[0])
        np.testing.assert_array_equal(ours.predict(X, lengths), twin.predict(X, lengths))
        np.testing.assert_allclose(
            ours.predict_proba(X, lengths), twin.predict_proba(X, lengths), atol=1e-8
        )
    if twin_type is not GMMHMM:  # which counts the weights of one state only
        assert hmm.aic(X, lengths) == pytest.approx(twin.aic(X, lengths))
        assert hmm.bic(X, lengths) == pytest.approx(twin.bic(X, lengths))


def test_a_list_gives_lists_and_the_same_model_as_a_stack():
    sequences = drawn(GAUSSIAN)
    listed, packed = HMM(2).fit(sequences), HMM(2).fit(*stacked(sequences))
    np.testing.assert_array_equal(listed.means_, packed.means_)
    np.testing.assert_allclose(np.sort(listed.means_, axis=0), GAUSSIAN.means_, atol=0.3)
    assert [len(path) for path in listed.predict(sequences)] == stacked(sequences)[1]
    assert listed.predict_proba(sequences)[3].shape == (63, 2)
    assert listed.score_sequences(sequences).sum() == packed.score(*stacked(sequences))


def test_symbols_train_tables():
    sequences = drawn(DISCRETE)
    hmm = HMM(2, n_init=3).fit([sequence.tolist() for sequence in sequences])
    assert hmm.emissionprob_.shape == (2, 3)
    assert hmm.score(sequences) >= DISCRETE.score(sequences)
    assert not hasattr(hmm, "means_")
    assert HMM(2, n_symbols=5).fit(*stacked(sequences)).emissionprob_.shape == (2, 5)


def test_running_out_of_iterations_is_not_convergence():
    short, long = (HMM(2, n_iter=n).fit(drawn(GAUSSIAN)) for n in (1, 100))
    assert (short.converged_, long.converged_) == (False, True)
    objectives = [entry["objective"] for entry in long.history_]
    assert objectives == sorted(objectives)


def test_a_warm_start_continues():
    sequences = drawn(MIXED)
    whole = HMM(3, n_iter=4, tol=0).fit(sequences)
    halves = HMM(3, n_iter=2, tol=0, warm_start=True).fit(sequences).fit(sequences)
    np.testing.assert_allclose(halves.means_, whole.means_)


def test_a_weight_of_two_is_a_duplicate():
    sequences = drawn(GAUSSIAN, 3)
    start = pickle.dumps(GAUSSIAN)
    weighted, repeated = (pickle.loads(start).set_params(warm_start=True, n_iter=1) for _ in "ab")
    weighted.fit(sequences, sample_weight=[2, 1, 0])
    repeated.fit([sequences[0], sequences[0], sequences[1]])
    np.testing.assert_allclose(weighted.means_, repeated.means_)


def test_a_grid_search_finds_the_number_of_states():
    search = GridSearchCV(HMM(), {"n_states": np.arange(1, 3)}, cv=2, error_score="raise")
    assert search.fit(drawn(GAUSSIAN)).best_params_ == {"n_states": 2}


def test_a_mask_is_a_topology():
    hmm = HMM(2, topology=np.array([[1, 1], [0, 1]])).fit(drawn(GAUSSIAN))
    assert hmm.transmat_[1].tolist() == [0, 1]


def test_parameters_keep_their_shapes_and_cannot_be_written():
    assert (MIXED.weights_.shape, MIXED.means_.shape) == ((2, 2), (2, 2, 2))
    assert MIXED.covars_.shape == (2, 2, 2, 2)
    assert GAUSSIAN.covars_.tolist() == [[1, 1], [1, 2]]
    with pytest.raises(ValueError, match="read-only"):
        GAUSSIAN.transmat_[0, 0] = 1


def test_an_impossible_sequence():
    hmm = HMM.from_parameters([1], [[1]], emissionprob=[[1, 0]])
    assert hmm.score_sequences([[0, 0], [0, 1]]).tolist() == [0, -np.inf]
    assert hmm.predict([0, 1]).tolist() == [-1, -1]


def test_an_unfitted_hmm_says_so():
    with pytest.raises(NotFittedError):
        HMM().score(np.zeros((3, 2)))


FRAMES = np.arange(12.0).reshape(6, 2)


@pytest.mark.parametrize(
    ("attempt", "expected"),
    [
        (lambda: HMM().fit([]), "X holds no sequence"),
        (lambda: HMM().fit(None), "list of sequences, not a NoneType"),
        (lambda: HMM().fit(FRAMES, [2, 3]), "add up to 5, but X has 6 rows"),
        (lambda: HMM().fit([FRAMES, FRAMES], [0, 1]), "for labels, use HMMClassifier"),
        (lambda: HMM().fit([FRAMES], sample_weight=["a"]), "sample_weight must be"),
        (lambda: HMM().fit(FRAMES, [6, 0]), "whole numbers from 1"),
        (lambda: HMM().fit(FRAMES.tolist()), r"\[X\] if X is a single sequence"),
        (lambda: HMM().fit(np.array([[0], [1]])), "set n_symbols"),
        (lambda: HMM().fit([[0], [1]]), "one column of symbols or many"),
        (lambda: HMM().fit([FRAMES, FRAMES.T]), r"X\[1\] has 6 values a frame, but X\[0\] has 2"),
        (lambda: HMM().fit([FRAMES, FRAMES + np.inf]), r"X\[1\]: frame 0, column 0 is inf"),
        (lambda: HMM().fit([FRAMES], sample_weight=[1, 2]), "each of the 1 sequences"),
        (lambda: HMM().fit([FRAMES], sample_weight=[-1]), "has weight -1"),
        (lambda: HMM(0).fit(FRAMES), "^n_states should be"),
        (
            lambda: HMM(covariance_type="round").fit(FRAMES),
            "^covariance_type should be 'diag', 'full', 'tied' or",
        ),
        (lambda: HMM(trainer="em").fit(FRAMES), "^trainer should be .*'bml'"),
        (lambda: HMM(random_state=-1).fit(FRAMES), "^random_state"),
        (lambda: HMM(3, recipe="bml").fit(FRAMES), "n_states would have no effect"),
        (lambda: HMM(recipe={"state": 3}).fit(FRAMES), "^recipe.state is not a known"),
        (lambda: GAUSSIAN.score(FRAMES.T), "may be transposed"),
        (lambda: DISCRETE.score([0, 3]), "symbols from 0 to 2"),
        (lambda: HMM.from_parameters([1], [[1]], means=[[0]]), "means and covars"),
        (lambda: HMM.from_parameters([1], [[1]], means=[[0]], covars=[1]), "covars must have"),
        (lambda: HMM.from_parameters([1], [[0.5]], emissionprob=[[1]]), "transitions"),
        (lambda: HMM.from_parameters([1], [[1]], emissionprob=[[1], [1]]), "the parameters"),
    ],
)
def test_bad_input_names_its_cause(attempt, expected):
    with pytest.raises(InvalidInput, match=expected):
        attempt()


def test_the_forward_and_backward_tables_give_the_posteriors_and_the_score():
    hmm = HMM.from_parameters([1, 0], [[0.8, 0.2], [0.3, 0.7]], means=[[0], [2]], covars=[[1], [1]])
    X, _ = hmm.sample(12, random_state=0)
    joint = np.exp(hmm.log_forward(X) + hmm.log_backward(X) - hmm.score(X))
    np.testing.assert_allclose(joint, hmm.predict_proba(X), atol=1e-9)
    assert [table.shape for table in hmm.log_forward([X[:5], X[5:]])] == [(5, 2), (7, 2)]


def test_a_recipe_with_a_key_that_is_not_text_is_refused():
    with pytest.raises(InvalidInput, match=r"^recipe\['1'\]"):
        HMM(recipe={1: 2}).fit(np.zeros((9, 1)))
