import numpy as np
import pytest
from scipy.special import softmax
from sklearn.kernel_ridge import KernelRidge

from trellis_hmm.core.classification.back_end import ridge


def problem(n=90, width=30, gap=1.0, seed=0, shares=(0.6, 0.3, 0.1)):
    random = np.random.default_rng(seed)
    truth = random.choice(3, n, p=shares)
    vectors = (random.normal(size=(n, width)) + gap * np.eye(3, width)[truth]) / np.sqrt(width)
    rows = ridge.Rows(truth, random.uniform(0.5, 2, n), np.arange(n) % 5, np.ones(n, bool))
    return vectors.astype(np.float32), rows


def fitted(vectors, rows, **options):
    return ridge.fit_ridge(vectors, rows, 3, np.random.default_rng(0), **options)


def test_left_out_outputs_equal_those_of_a_refit_without_the_group():
    vectors, rows = problem()
    kernel = vectors.astype(float) @ vectors.T + 1
    _, left_out = ridge._solve(kernel, rows, 3, 0.3)
    targets, weights = np.eye(3)[rows.truth] - 1 / 3, rows.balanced_weights()
    for group in range(5):
        kept, members = rows.groups != group, rows.groups == group
        peer = KernelRidge(alpha=0.3, kernel="precomputed")
        peer.fit(kernel[np.ix_(kept, kept)], targets[kept], weights[kept])
        np.testing.assert_allclose(
            left_out[members], peer.predict(kernel[np.ix_(members, kept)]), atol=1e-9
        )


def test_a_rare_label_is_recalled_as_well_as_a_common_one_and_confidence_is_honest():
    head = fitted(*problem(900, gap=1.5)).head
    vectors, rows = problem(6000, gap=1.5, seed=1, shares=[1 / 3] * 3)
    chances = softmax(vectors @ head.weights + head.bias, axis=1)
    is_right = chances.argmax(axis=1) == rows.truth
    recalls = [is_right[rows.truth == label].mean() for label in range(3)]
    assert min(recalls) > 0.6 and np.ptp(recalls) < 0.2
    assert chances.max(axis=1).mean() == pytest.approx(is_right.mean(), abs=0.05)


def test_noise_gives_no_confidence_however_well_it_is_fitted():
    vectors, rows = problem(120, width=500, gap=0)
    head = fitted(vectors, rows).head
    new, _ = problem(200, width=500, gap=0, seed=1)
    assert softmax(new @ head.weights + head.bias, axis=1).max(axis=1).mean() < 0.5


def test_the_iterative_solver_finds_the_direct_one_s_classifier(monkeypatch):
    vectors, rows = problem(300)
    direct = fitted(vectors, rows, penalties=[0.3]).head.weights
    monkeypatch.setattr(ridge, "MOST_DIRECT_ROWS", 200)
    iterative = fitted(vectors, rows, penalties=[0.3]).head.weights
    np.testing.assert_allclose(iterative / iterative.std(), direct / direct.std(), atol=0.01)
