from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support.training import (
    assert_sound,
    mapped,
    objectives,
    ramps,
    source_of,
    trained,
    true_label_total,
    warnings_of,
)

from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.gmm.mllr import affordable, regress
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.train import train

MAP, MLLR = {"method": "map"}, {"method": "mllr"}


def mixture(means):
    means = np.array(means, float)
    even = np.full(len(means), 1 / len(means))
    emissions = GaussianMixtures.single(even, means, np.ones(means.shape))
    return Hmm(Transitions(np.ones(1), np.ones((1, 1))), emissions)


def model_of(**hmms):
    return Model(hmms, dict.fromkeys(hmms, 1 / len(hmms)))


def heard(hmm, means, n=3000):
    moved = replace(hmm, emissions=replace(hmm.emissions, means=means))
    return [draw(moved, n, np.random.default_rng(0)).values]


@pytest.mark.parametrize("iterations", [1, 3])
def test_map_is_the_textbook_blend(iterations):
    frames = np.random.default_rng(0).normal(1, 2, (30, 1))
    step = MAP | {"tau": 10, "variances": True, "weights": True, "iterations": iterations}
    found = trained({"a": [frames]}, step, base=model_of(a=mixture([[0], [100]])))
    adapted, mean = found.model.classes["a"].emissions, frames.sum() / 40
    np.testing.assert_allclose(adapted.means, [[mean], [100]])
    np.testing.assert_allclose(
        adapted.covariances, [[((frames**2).sum() + 10) / 40 - mean**2], [1]]
    )
    np.testing.assert_allclose(adapted.weights, [35 / 40, 5 / 40])


def test_map_moves_only_the_means_of_labels_with_data():
    base = trained(ramps(), "bw", components=2).model
    adapted = trained({"a": [ramps(seed=1)["a"][0] + 1]}, MAP, base=base).model
    old, new = base.classes["a"], adapted.classes["a"]
    assert (new.emissions.means > old.emissions.means).mean() > 0.7
    np.testing.assert_array_equal(new.emissions.covariances, old.emissions.covariances)
    np.testing.assert_array_equal(new.transitions.matrix, old.transitions.matrix)
    assert adapted.classes["b"] is base.classes["b"] and adapted.priors == base.priors


@pytest.mark.parametrize("transform", ["full", "diagonal", "shift"])
def test_each_map_is_the_likeliest_of_its_kind(transform):
    random = np.random.default_rng(0)
    means, shifts = random.normal(size=(2, 9, 2))
    variances, occupancy = random.uniform(0.5, 2, (9, 2)), random.uniform(1, 9, 9)
    free = {"full": np.ones((2, 2)), "diagonal": np.eye(2), "shift": np.zeros((2, 2))}[transform]

    def moved(p):
        return means + means @ (p[:4].reshape(2, 2) * free) + p[4:]

    best = minimize(
        lambda p: (occupancy @ ((moved(p) - means - shifts) ** 2 / variances)).sum(), np.zeros(6)
    )
    found = regress(means, variances, occupancy, occupancy[:, None] * shifts, transform)
    np.testing.assert_allclose(found, moved(best.x), atol=1e-4)


def test_mllr_recovers_a_known_map_for_a_label_that_it_never_heard():
    grid = 12.0 * np.array([(i, j) for i in range(-1, 2) for j in range(-1, 2)])
    base, turn = (
        model_of(a=mixture(grid), b=mixture(grid[:3] + 5)),
        np.array([[1.05, 0.08], [-0.06, 0.95]]),
    )
    training = trained({"a": heard(base.classes["a"], grid @ turn + 0.5)}, MLLR, base=base)
    np.testing.assert_allclose(
        training.model.classes["b"].emissions.means, (grid[:3] + 5) @ turn + 0.5, atol=0.15
    )
    assert "too little data" not in warnings_of(training)


def test_regression_classes_move_apart():
    means = np.array([[0.0], [10], [200], [210]])
    base, moved = model_of(a=mixture(means)), means + np.array([[1], [1], [-2], [-2]])
    step = MLLR | {"classes": 2, "transform": "shift"}
    adapted = trained({"a": heard(base.classes["a"], moved)}, step, base=base).model
    np.testing.assert_allclose(adapted.classes["a"].emissions.means, moved, atol=0.15)


def test_short_data_gets_a_simpler_map_and_a_warning():
    kinds = [affordable(np.full(k, n), 3) for k, n in [(8, 5), (8, 3), (2, 50), (8, 0)]]
    assert kinds == ["full", "diagonal", "shift", "none"]
    base = trained(ramps(), "bw").model
    assert "used: shift" in warnings_of(trained(mapped(lambda x: x[:2], ramps(1)), MLLR, base=base))


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("step", [MAP | {"iterations": 2, "variances": True}, MLLR])
def test_adapting_raises_the_likelihood_of_other_clips_by_that_speaker(step, covariance):
    base = trained(ramps(8), "bw", components=2, covariance=covariance).model
    some, others = (mapped(lambda x: 1.1 * x + 0.4, ramps(3, seed=seed)) for seed in (1, 2))
    training = trained(some, step, base=base)
    assert_sound(training.model, some)
    assert true_label_total(training.model, others) > true_label_total(base, others) + 20
    assert np.diff(objectives(training, None if step is MLLR else "a"))[0] > 0


def test_the_preset_needs_something_to_adapt():
    with pytest.raises(InvalidInput, match=r"step 0 \(mllr\) needs a trained model"):
        train("adapt", source_of(ramps()))
