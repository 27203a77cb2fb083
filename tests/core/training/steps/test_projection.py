"""LDA against scikit-learn, and MLLT against a known rotation."""

import numpy as np
import pytest
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from support.training import accuracy, objectives, ramps, scores, source_of, trained, warnings_of

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.hmm.aligner import best_paths

ROTATION = stats.special_ortho_group.rvs(3, random_state=0)
DEVIATIONS = {"a": [1, 3, 0.5], "b": [3, 0.5, 1], "c": [0.5, 1, 3]}


def rotated(seed, length=500):
    """Every label has independent columns, until all are turned alike."""
    random = np.random.default_rng(seed)
    return {
        label: [random.normal(place, spread, (length, 3)) @ ROTATION.T for _ in range(4)]
        for place, (label, spread) in enumerate(DEVIATIONS.items())
    }


def with_neighbours(frames):
    padded = np.pad(frames, [(1, 1), (0, 0)], mode="edge")
    return np.hstack([padded[:-2], padded[1:-1], padded[2:]])


def test_lda_is_scikit_learn_s_with_the_states_as_classes():
    data = {k: [x * [1, 50, 0.1] + 9 for x in xs] for k, xs in ramps(6, dimension=3).items()}
    base = trained(data, "bw").model
    source = source_of(data, weight=lambda label, i: 1.0 + (i == 0))
    model = trained(source, {"method": "lda", "context": 1, "dimension": 2}, base=base).model

    data = {label: [arrays[0], *arrays] for label, arrays in data.items()}
    arrays = [frames for each in data.values() for frames in each]
    classes = np.concatenate(
        [
            3 * place + states
            for place, label in enumerate(data)
            for states, _ in best_paths(base.classes[label], Sequences.pack(data[label]))
        ]
    )
    vectors = np.concatenate(list(map(with_neighbours, arrays)))
    oracle = LinearDiscriminantAnalysis(solver="eigen", n_components=2).fit(vectors, classes)
    expected = oracle.transform(vectors - vectors.mean(axis=0))
    found = np.concatenate(list(model.features(Sequences.pack(arrays))))
    np.testing.assert_allclose(found * np.sign(found[0] * expected[0]), expected, atol=0.01)
    means = np.concatenate([hmm.emissions.means for hmm in model.classes.values()])
    np.testing.assert_allclose(means, [found[classes == j].mean(axis=0) for j in range(6)])


def test_lda_finds_the_direction_that_a_shared_noise_hides():
    def hidden(seed):
        random = np.random.default_rng(seed)
        noise = random.normal(0, 10, (2, 100, 4, 1)) + random.normal(0, 0.3, (2, 100, 4, 2))
        return {"a": list(noise[0]), "b": list(noise[1] + [1, -1])}

    lda = {"method": "lda", "context": 0, "dimension": 1}
    plain, model = (trained(hidden(0), "bw", *more, states=1).model for more in ([], [lda]))
    assert accuracy(plain, hidden(1)) < 0.8 and accuracy(model, hidden(1)) == 1


def test_mllt_undoes_a_known_rotation_and_nearly_reaches_full_covariances():
    data, keys = rotated(0), {"states": 1, "variance_floor": {"relative": 0}}
    training = trained(data, "bw", {"method": "mllt", "iterations": 8}, **keys)
    [transform] = training.model.transforms
    matrix = transform.matrix[:, :-1]
    rows = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    assert np.abs(rows @ ROTATION).max(axis=0) == pytest.approx(1, abs=0.002)

    def per_frame(covariance_of):
        joined = map(np.concatenate, data.values())
        return np.mean(
            [stats.multivariate_normal.logpdf(x, x.mean(0), covariance_of(x)) for x in joined]
        )

    diagonal, full = per_frame(lambda x: x.var(0)), per_frame(lambda x: np.cov(x.T, bias=True))
    history = objectives(training)
    assert history[0] == pytest.approx(diagonal) and diagonal < full - 0.3
    assert (np.diff(history) > -1e-6).all() and full - 0.005 < history[-1] < full
    final = np.mean([scores(training.model, data[k])[:, i] for i, k in enumerate(data)]) / 500
    assert final + np.linalg.slogdet(matrix)[1] == pytest.approx(history[-1], abs=1e-4)


def test_both_maps_travel_in_a_bundle_and_hold_for_a_later_training():
    data = rotated(0, 30)
    model = trained(data, "lda", "mllt").model
    copy = read_bundle(write_bundle(model, {}), "copy").model
    assert [transform.widths for transform in copy.transforms] == [(3, 4), (4, 4)]
    np.testing.assert_array_equal(scores(copy, data["a"]), scores(model, data["a"]))
    assert accuracy(trained(rotated(1, 30), "map", base=copy).model, rotated(2, 30)) == 1


@pytest.mark.parametrize("step", ["lda", "mllt"])
def test_nothing_is_left_behind_in_the_old_features(step):
    with pytest.raises(InvalidInput, match="changes the features, so it needs data for 'c' too"):
        trained(ramps(), step, base=trained(ramps(labels="abc"), "bw").model)
    with pytest.raises(InvalidInput, match="put it before enrol"):
        trained(ramps(), "enrol", step)
    assert accuracy(trained(ramps(8, gap=2), step, "enrol").model, ramps(gap=2, seed=1)) == 1
    base = trained(ramps(), "bw", {"method": "metrics", "sequences": 2}).model
    assert base.metrics and trained(ramps(), step, base=base).model.metrics is None


def test_a_mixed_column_does_not_go_by_the_name_of_an_old_one():
    data = {k: [np.insert(x, 1, 7, axis=1) for x in xs] for k, xs in ramps().items()}
    source = source_of(data)
    source.columns = ("left", "spare", "right")
    lda = {"method": "lda", "context": 1, "dimension": 3}
    *_, constant, floored = warnings_of(
        trained(source, "bw", lda, variance_floor={"relative": 0.5})
    ).splitlines()
    assert "no part of any decision: column 'spare'" in constant
    assert "raised to the floor, in column 0" in floored
