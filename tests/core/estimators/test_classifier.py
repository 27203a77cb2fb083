import pickle

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from support.service_data import hum, ramps

from trellis_hmm.core import HMM, HMMClassifier, InvalidInput, from_hmmlearn, to_hmmlearn

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RAMPS = ramps(24)
X = [np.array(ramp["frames"])[: 20 - index % 3] for index, ramp in enumerate(RAMPS)]
NAMES = [ramp["label"] for ramp in RAMPS]
NUMBERS = [2 if name == "up" else 10 for name in NAMES]  # As text, 10 would sort first.
SPEAKERS = [ramp["speaker"] for ramp in RAMPS]


@pytest.mark.parametrize("trainer", ["bw", "viterbi", "split", "boosting", "bml", "ebw"])
def test_every_trainer_ends_with_n_mix(trainer):
    classifier = HMMClassifier(2, n_mix=4, trainer=trainer).fit(X, NAMES)
    assert classifier.score(X, NAMES) == 1
    assert trainer in {stop["step"] for stop in classifier.stops_}
    assert classifier.hmms_["up"].means_.shape == (2, 4, 2)


@pytest.mark.parametrize("y", [NAMES, NUMBERS, np.array(NAMES, object), np.array(NUMBERS) > 5])
def test_labels_keep_their_type_through_pickles_and_bundles(y, tmp_path):
    fitted = HMMClassifier(2).fit(X, y)
    fitted.save(tmp_path / "ramps.trellis")
    copies = [pickle.loads(pickle.dumps(fitted)), HMMClassifier.load(tmp_path / "ramps.trellis")]
    for classifier in [fitted, *copies]:
        assert classifier.classes_.tolist() == sorted(set(y))
        assert classifier.predict(X).tolist() == list(y)
        np.testing.assert_array_equal(classifier.log_likelihoods(X), fitted.log_likelihoods(X))
        assert classifier.history_ == fitted.history_
    with pytest.raises(InvalidInput, match=r"HMMClassifier\.load"):
        HMM.load(tmp_path / "ramps.trellis")


def test_model_selection():
    assert is_classifier(HMMClassifier())
    grid = {"n_states": [1, 2], "covariance_type": ["diag", "full"]}
    search = GridSearchCV(HMMClassifier(), grid, cv=GroupKFold(3), error_score="raise")
    search.fit(X, NUMBERS, groups=SPEAKERS, sample_weight=np.ones(len(X)))
    assert (search.best_params_["n_states"], search.best_score_) == (2, 1)
    assert not hasattr(clone(search.best_estimator_), "classes_")
    assert cross_val_score(HMMClassifier(2), X, NUMBERS, cv=2, scoring="roc_auc").min() == 1


def test_a_recipe_replaces_the_parameters():
    classifier = clone(HMMClassifier(recipe={"preset": "bml", "states": 2}))
    probabilities = classifier.fit(X, NAMES, speakers=SPEAKERS).predict_proba(X)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert {stop["step"] for stop in classifier.stops_} >= {"bw", "bml"}
    assert classifier.hmms_["up"].n_states == 2


def test_each_label_has_its_own_hmm_and_converts():
    classifier = HMMClassifier(2).fit(X, NUMBERS)
    hmms, table = classifier.hmms_, classifier.log_likelihoods(X)
    np.testing.assert_allclose(hmms[10].score_sequences(X), table[:, 1])
    assert {entry["label"] for entry in hmms[10].history_} == {"10"}
    converted = from_hmmlearn({label: to_hmmlearn(hmms[label]) for label in (10, 2)})
    np.testing.assert_allclose(converted.log_likelihoods(X), table)
    assert converted.predict(X).tolist() == NUMBERS


def test_symbols_and_an_impossible_sequence():
    words, y = np.array([[0, 0, 1, 1], [1, 1, 0, 0]] * 3), ["a", "b"] * 3
    classifier = HMMClassifier(2, n_symbols=3).fit(words, y)
    assert classifier.predict([[0, 2, 1, 1, 1]]).tolist() == ["a"]
    classifier.set_params(pseudo_count=0).fit(words, y)
    assert classifier.log_likelihoods([[2]]).tolist() == [[-np.inf, -np.inf]]
    with pytest.raises(InvalidInput, match=r"X\[1\] is impossible"):
        classifier.predict([[0, 1], [2]])


def test_paths_are_recordings(tmp_path):
    pitches = [120, 330] * 4
    paths = [tmp_path / f"{index}.wav" for index in range(len(pitches))]
    for index, path in enumerate(paths):
        path.write_bytes(hum(pitches[index], index))
    HMMClassifier(2).fit(paths[:6], pitches[:6]).save(tmp_path / "hums.trellis")
    assert HMMClassifier.load(tmp_path / "hums.trellis").predict(paths[6:]).tolist() == [120, 330]


def test_training_warnings_are_python_warnings():
    with pytest.warns(UserWarning, match="weight 0: 'up'"):
        classifier = HMMClassifier(2).fit(X, NAMES, [name == "down" for name in NAMES])
    assert classifier.classes_.tolist() == ["down"]


@pytest.mark.parametrize(
    ("y", "expected"),
    [(NAMES[1:], "each of the 24"), ([0.5] * 24, r"y\[0\] is 0.5"), (["a", None] * 12, r"y\[1\]")],
)
def test_bad_labels_are_named(y, expected):
    with pytest.raises(InvalidInput, match=expected):
        HMMClassifier().fit(X, y)
