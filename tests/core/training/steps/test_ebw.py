"""Extended Baum-Welch, against finite differences and the rules as they were published."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_softmax
from support.training import accuracy, objectives, parameters, ramps, scores, trained, warnings_of

from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.training.steps.ebw.rules import least_controls, update_gaussians

RULES = ["classic", "arithmetic", "geometric", "modified"]
PLAIN = {"method": "ebw", "scale": 1.0, "margin": 1.0, "tolerance": 0}


def confusable(seed=0, n=6):
    """Three close labels, in sequences of unlike lengths."""
    data = ramps(n=n, gap=0.3, seed=seed, labels="abc")
    return {label: [x[i % 6 * 3 :] for i, x in enumerate(arrays)] for label, arrays in data.items()}


def mutual_information(model, data):
    total = 0.0
    for index, arrays in enumerate(data.values()):
        per_frame = scores(model, arrays) / [[len(x)] for x in arrays]
        total += log_softmax(per_frame - np.eye(len(data))[index], axis=1)[:, index].sum()
    return total


def with_emissions(model, **changes):
    hmm = model.classes["a"]
    changed = replace(hmm, emissions=replace(hmm.emissions, **changes))
    return replace(model, classes=model.classes | {"a": changed})


def slopes(model, data, name):
    """The objective's gradient in one of label a's arrays, by central differences."""
    values = getattr(model.classes["a"].emissions, name)
    nudges = 1e-5 * np.eye(values.size).reshape(-1, *values.shape)
    up, down = (
        np.array([mutual_information(with_emissions(model, **{name: v}), data) for v in moved])
        for moved in (values + nudges, values - nudges)
    )
    return ((up - down) / 2e-5).reshape(values.shape)


@pytest.mark.parametrize("rule", RULES)
def test_a_small_step_follows_the_gradient(rule):
    data, control = confusable(), 1e6
    base = trained(data, "bw", states=2, components=2).model
    step = PLAIN | {"rule": rule, "control": control, "iterations": 1}
    old, new = (m.classes["a"].emissions for m in (base, trained(data, step, base=base).model))
    rate = 1 / control / np.mean([1 / len(x) for x in data["a"]])

    expected = rate * old.variances * slopes(base, data, "means")
    np.testing.assert_allclose(new.means - old.means, expected, rtol=0.01, atol=1e-9)
    expected = rate * 2 * old.variances**2 * slopes(base, data, "covariances")
    expected /= 1.5 if rule == "modified" else 1
    if rule == "geometric":
        assert (np.sign(new.variances - old.variances) == np.sign(expected)).all()
    else:
        np.testing.assert_allclose(new.variances - old.variances, expected, rtol=0.01, atol=1e-9)
    towards_first = -np.diff(slopes(base, data, "weights"))[::2]
    assert (np.sign(new.weights - old.weights)[::2] == np.sign(towards_first)).all()


def test_full_covariances_move_their_means_along_the_gradient():
    data = confusable()
    base = trained(data, "bw", states=2, covariance="full").model
    model = trained(data, PLAIN | {"control": 1e6, "iterations": 1}, base=base).model
    old, new = (m.classes["a"].emissions for m in (base, model))
    rate = 1e-6 / np.mean([1 / len(x) for x in data["a"]])
    expected = rate * np.einsum("kij,kj->ki", old.covariances, slopes(base, data, "means"))
    np.testing.assert_allclose(new.means - old.means, expected, rtol=0.01)


def signed_problem(seed, is_full=False):
    random = np.random.default_rng(seed)
    x, c = random.normal(size=(30, 3)), random.normal(size=30)
    mean, root = random.normal(size=(1, 3)), random.normal(size=(3, 3))
    covariance, second = root @ root.T + np.eye(3), ((x - mean).T * c) @ (x - mean)
    if not is_full:
        covariance, second = np.diag(covariance), np.diag(second)
    net = GaussianStatistics(c.sum()[None], (c @ (x - mean))[None], second[None])
    return x, c, GaussianMixtures.single(np.ones(1), mean, covariance[None]), net


@pytest.mark.parametrize("seed", range(5))
def test_the_rules_match_their_formulas(seed):
    x, c, old, net = signed_problem(seed)
    n, mean, variance, control = c.sum(), old.means[0], old.variances[0], 200.0

    def classic(control):
        new_mean = (c @ x + control * mean) / (n + control)
        return new_mean, (c @ x**2 + control * (mean**2 + variance)) / (n + control) - new_mean**2

    alpha, estimates = n / control, np.array([c @ x / n, c @ (x - mean) ** 2 / n])
    linear, saturating = (
        g * estimates + (1 - g) * np.array([mean, variance]) for g in (alpha, alpha / (1 + alpha))
    )
    geometric = np.abs(estimates[1]) ** alpha * variance ** (1 - alpha)
    expected = {
        ("classic", "linear"): classic(control),
        ("arithmetic", "linear"): linear,
        ("arithmetic", "saturating"): saturating,
        ("geometric", "linear"): (linear[0], np.where(estimates[1] > 0, geometric, linear[1])),
        ("modified", "linear"): (mean + c @ (x - mean) / control, classic(1.5 * control)[1]),
    }
    for rule, values in expected.items():
        found = update_gaussians(old, net, np.array([control]), *rule)
        np.testing.assert_allclose(np.concatenate(found), values)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("relaxation", ["linear", "saturating"])
@pytest.mark.parametrize("is_full", [False, True])
def test_just_above_the_least_control_variances_are_positive(rule, relaxation, is_full):
    for seed in range(20):
        _, _, old, net = signed_problem(seed, is_full)
        least = least_controls(old, net, rule, relaxation)

        def narrowest(controls, old=old, net=net):
            _, (covariance,) = update_gaussians(old, net, controls, rule, relaxation)
            return (np.linalg.eigvalsh(covariance) if is_full else covariance).min()

        assert narrowest(1.001 * least + 1e-9) > 0
        if rule in ("classic", "modified") and least[0] > 0:
            assert narrowest(0.9999 * least) < 0


@pytest.mark.parametrize("rule", RULES)
def test_no_net_occupancy_is_safe(rule):
    _, _, old, net = signed_problem(0)
    found = update_gaussians(
        old, replace(net, occupancy=np.zeros(1)), np.array([99.0]), rule, "linear"
    )
    assert np.isfinite(found).all()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("option", [{}, {"smoothing": 20}, {"control": "least"}])
def test_the_objective_rises(rule, covariance, option):
    data = confusable()
    base = trained(data, "bw", components=2, covariance=covariance).model
    step = PLAIN | {"rule": rule, "iterations": 3} | option
    training = trained(data, step, base=base)
    history = objectives(training)
    assert history[0] == pytest.approx(mutual_information(base, data))
    assert len(history) == 3
    assert (np.diff([*history, mutual_information(training.model, data)]) > 0).all()


def test_smoothing_holds_the_model_near_maximum_likelihood():
    data = confusable()
    base = trained(data, {"method": "bw", "tolerance": 0}).model
    free, held = (trained(data, PLAIN | {"smoothing": tau}, base=base).model for tau in (0, 1e4))
    distances = [np.abs(parameters(model) - parameters(base)).max() for model in (free, held)]
    assert distances[1] < distances[0] / 10


@pytest.mark.parametrize("rule", RULES)
def test_a_tiny_control_is_noticed_and_retried(rule, covariance):
    data = confusable()
    base = trained(data, "bw", covariance=covariance).model
    step = PLAIN | {"rule": rule, "control": 1e-9, "iterations": 6}
    training = trained(data, step, base=base)
    assert "the objective fell with C = 1e-09" in warnings_of(training)
    assert mutual_information(training.model, data) > objectives(training).max()


def test_it_gains_where_the_model_is_too_simple_for_the_data():
    def lopsided(seed):
        random = np.random.default_rng(seed)
        tails = random.choice([0, 12], (300, 1, 1), p=[0.85, 0.15])
        a, b = random.normal(0, 1, (2, 300, 1, 1))
        return {"a": list(a - tails), "b": list(b + 2 + tails)}

    base = trained(lopsided(0), "bw", states=1).model
    model = trained(lopsided(0), PLAIN | {"iterations": 20}, base=base).model
    assert mutual_information(model, lopsided(1)) > mutual_information(base, lopsided(1)) + 20
    assert accuracy(model, lopsided(1)) > 0.8


def test_the_default_scale_suits_labels_that_differ_little_per_frame():
    def close(n, seed):
        return ramps(n=n, length=90, gap=0.1, labels="abc", seed=seed)

    base = trained(close(20, 0), {"method": "bw"}, components=4).model
    model = trained(close(20, 0), {"method": "ebw"}, base=base).model
    assert mutual_information(model, close(20, 0)) > mutual_information(base, close(20, 0)) + 0.1
    assert accuracy(model, close(200, 1)) > accuracy(base, close(200, 1)) - 0.1


def test_held_out_sequences_stop_it_and_choose_the_iterate():
    noise = ramps(n=12, gap=0, dimension=6)
    base = trained(ramps(gap=0, dimension=6, seed=1), "bw", components=3).model
    step = PLAIN | {"held_out": 0.5, "iterations": 50}
    training = trained(noise, step, base=base)
    assert training.report.stops[0].reason == "held_out"
    n_best = int(np.argmax([entry.held_out for entry in training.report.history]))
    best = trained(noise, step | {"iterations": n_best}, base=base).model if n_best else base
    np.testing.assert_array_equal(parameters(training.model), parameters(best))


def test_too_few_sequences_to_hold_out():
    training = trained(ramps(n=2), {"method": "ebw", "held_out": 0.2})
    assert "too few sequences to hold any out" in warnings_of(training)


def test_uniform_priors_keep_a_rare_label_s_recall():
    def overlapping(sizes, seed):
        random = np.random.default_rng(seed)
        return {
            label: list(random.normal(mean, 1, (n, 1, 2)) + random.normal(size=(n, 10, 2)))
            for label, mean, n in zip("ab", (0, 1.3), sizes, strict=True)
        }

    rare, recalls = {"b": overlapping((1, 500), 99)["b"]}, []
    for seed in range(4):
        data, keys = overlapping((270, 30), seed), {"states": 1, "priors": "uniform"}
        plain, model = (
            trained(data, "bw", *more, **keys).model for more in ([], [{"method": "ebw"}])
        )
        assert not np.allclose(parameters(plain), parameters(model), atol=0.01)
        recalls.append([accuracy(plain, rare), accuracy(model, rare)])
    before, after = np.mean(recalls, axis=0)
    assert after > before - 0.04 > 0.7
