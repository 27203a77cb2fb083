import numpy as np
from support.training import accuracy, parameters, ramps, trained, true_label_total


def test_variances_become_a_weighted_geometric_mean():
    random = np.random.default_rng(0)
    tight, wide = random.normal(0, 1, (20, 2)), random.normal(0, 5, (60, 2))
    step = {"method": "shrink", "state": 0, "pooled": 20}
    model = trained({"a": [tight], "b": [wide]}, "bw", step, states=1).model
    pooled = tight.var(axis=0) ** 0.25 * wide.var(axis=0) ** 0.75
    np.testing.assert_allclose(
        model.classes["a"].emissions.variances[0], np.sqrt(tight.var(axis=0) * pooled)
    )


def test_no_pull_changes_nothing(covariance):
    base = trained(ramps(), "bw", components=2, covariance=covariance).model
    model = trained(ramps(), {"method": "shrink", "state": 0, "pooled": 0}, base=base).model
    np.testing.assert_allclose(parameters(model), parameters(base))


def test_scarce_data_gains_likelihood_on_new_data(covariance):
    base = trained(ramps(n=1, dimension=8), "bw", components=2, covariance=covariance).model
    model = trained(ramps(n=1, dimension=8), "shrink", base=base).model
    new = ramps(dimension=8, seed=1)
    assert true_label_total(model, new) > true_label_total(base, new)


def test_labels_that_differ_only_in_spread_stay_apart_beside_a_far_wider_one():
    def spreads(seed):
        random = np.random.default_rng(seed)
        deviations = {"a": 1, "b": 2, "c": 30}
        return {k: list(random.normal(0, s, (5, 80, 2))) for k, s in deviations.items()}

    model = trained(spreads(0), "bw", "shrink", variance_floor={"relative": 0}).model
    assert accuracy(model, spreads(1)) == 1
