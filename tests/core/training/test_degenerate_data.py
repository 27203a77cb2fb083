"""Data that makes other trainers return NaN, crash, or quietly learn the wrong thing."""

import numpy as np
import pytest
from support.training import (
    accuracy,
    assert_sound,
    mapped,
    parameters,
    ramps,
    scores,
    source_of,
    trained,
    warnings_of,
)

from trellis_hmm.core.errors import InvalidInput


def two_labels(make):
    return {label: [make(np.random.default_rng(seed))] for seed, label in enumerate("ab")}


@pytest.mark.parametrize(("shape", "n_equal"), [((200, 1), 150), ((500, 3), 300)])
def test_many_identical_frames_give_a_finite_model(step, covariance, shape, n_equal):
    data = two_labels(lambda r: r.normal(size=shape) * (np.arange(shape[0]) >= n_equal)[:, None])
    training = trained(data, "bw", step, covariance=covariance, components=2)
    assert_sound(training.model, data)
    assert "variances were raised to the floor" in warnings_of(training)


@pytest.mark.parametrize("value", [0.0, 7.3, 1e9])
def test_a_constant_column_is_named_and_decides_nothing(step, covariance, value):
    data = mapped(lambda x: np.insert(x, 1, value, axis=1), ramps())
    training = trained(data, step, covariance=covariance, components=2)
    assert "column 1 " in warnings_of(training)
    exact, off = (scores(training.model, [data["a"][0] + [0, by, 0]]) for by in (0, 13))
    np.testing.assert_allclose(np.diff(off), np.diff(exact), atol=0.01)


def test_nothing_but_one_repeated_frame(step, covariance):
    data = {"a": [np.full((40, 2), 3.0)], "b": [np.full((41, 2), 3.0)]}
    assert_sound(trained(data, step, covariance=covariance, components=2).model, data)


@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_more_gaussians_than_clusters(step, covariance, noise):
    data = two_labels(
        lambda r: 5 * np.eye(3)[r.integers(3, size=300)] + r.normal(0, noise, (300, 3))
    )
    steps = [{"method": step, "components": 8}] if step in ("split", "bml") else [step]
    keys = {"states": 4, "components": 8, "topology": "ergodic", "covariance": covariance}
    training = trained(data, *steps, candidates=None if step == "viterbi" else 1, **keys)
    assert_sound(training.model, data)
    assert "raised to the floor" in warnings_of(training)
    if training.model.summary.n_gaussians < 2 * 4 * 8:
        assert "dropped as empty" in warnings_of(training) or "fewer" in warnings_of(training)


def test_too_few_frames_make_a_smaller_model_and_say_why(step, covariance):
    data = two_labels(lambda r: r.normal(size=(20, 3)))
    steps = [{"method": step, "components": 5}] if step in ("split", "bml") else [step]
    training = trained(data, *steps, states=4, components=5, covariance=covariance)
    assert_sound(training.model, data)
    label, n_frames = ("background", 40) if step == "enrol" else ("a", 20)
    assert training.model.summary.n_gaussians <= 2 * 0.4 * n_frames
    assert f"label '{label}'" in warnings_of(training)
    assert f"need 15 frames in a state; the label has {n_frames}" in warnings_of(training)


@pytest.mark.parametrize("topology", ["left-right", "ergodic"])
def test_one_frame_sequences(step, covariance, topology):
    data = ramps(n=12, length=1, gap=8)
    model = trained(data, step, covariance=covariance, topology=topology).model
    assert_sound(model, data)
    if (step, topology) != ("enrol", "ergodic"):  # There the UBM's states already part the labels.
        assert accuracy(model, data) == 1


def test_a_label_with_a_single_frame(step, covariance):
    data = ramps() | {"c": [np.array([[20.0, -20.0]])]}
    model = trained(data, step, states=1, covariance=covariance).model
    assert_sound(model, data)
    assert accuracy(model, {"c": data["c"]}) == 1
    if step == "enrol":  # The UBM lends it the states.
        assert_sound(trained(data, step).model, data)
        return
    with pytest.raises(InvalidInput, match="label 'c' has 1 frame, but 3 states need"):
        trained(data, step)


def test_a_sequence_too_short_to_reach_the_exit_is_named_and_skipped(step):
    data = ramps()
    base = trained(data, "enrol" if step == "enrol" else "bw", states=5, exit=True).model
    longer = data | {"a": [*data["a"], data["a"][0][:3]]}
    for start in (None, base):
        training = trained(longer, step, states=5, exit=True, base=start)
        assert "at least 5 frames: 'a4'" in warnings_of(training)
        assert_sound(training.model, data)
        with pytest.raises(InvalidInput, match=r"label 'a' has no usable sequence.*'a0'"):
            trained(data | {"a": [data["a"][0][:3]]}, step, states=5, exit=True, base=start)


def test_a_state_reached_only_on_the_last_frame(step, covariance):
    data = ramps(n=8, length=3)
    assert_sound(trained(data, step, covariance=covariance).model, data)


def test_a_state_that_nothing_reaches(step, covariance):
    data, topology = ramps(), {"transitions": [[1, 0, 1], [0, 1, 1], [0, 0, 1]]}
    assert_sound(trained(data, step, topology=topology, covariance=covariance).model, data)


@pytest.mark.parametrize("floor", [0.01, 0.0])
def test_equal_columns_are_regularised(step, floor):
    data = mapped(lambda x: x[:, [0, 1, 1]], ramps())
    training = trained(data, step, covariance="full", variance_floor={"relative": floor})
    assert_sound(training.model, data)
    assert "regularises the full covariances" in warnings_of(training)


def test_more_dimensions_than_frames(step):
    data = ramps(n=2, length=6, dimension=20)
    assert_sound(trained(data, step, covariance="full").model, data)


@pytest.mark.parametrize("dimension", [2, 9])
@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e20, 0), (1, 1e8)])
def test_units_and_origin_change_nothing(step, covariance, dimension, scale, offset):
    data = ramps(dimension=dimension, n=8)
    factors = np.where(np.arange(dimension) == 0, scale, 1.0)
    moved = mapped(lambda x: x * factors + offset, data)
    plain, other = (trained(d, step, covariance=covariance).model for d in (data, moved))
    jacobian = 0 if step == "lda" else 30 * np.log(scale)  # LDA's features have no units.
    np.testing.assert_allclose(
        scores(other, moved["a"]) + jacobian, scores(plain, data["a"]), rtol=0.01
    )


def test_a_column_too_faint_for_any_model(step, covariance):
    data = mapped(lambda x: x * [1, 1e-150], ramps())
    assert_sound(trained(data, step, covariance=covariance).model, data)


@pytest.mark.parametrize("dimension", [2, 9])
@pytest.mark.parametrize("size", [1e6, 1e29])
def test_one_wild_frame(step, covariance, dimension, size):
    data = ramps(dimension=dimension, labels="abc", gap=2)
    data["c"][0][7] = size
    model = trained(data, step, covariance=covariance).model
    assert_sound(model, data)
    # Enrolled labels share the UBM, in which the wild frame has widened a Gaussian.
    least = 0.85 if step == "enrol" else 1
    assert accuracy(model, ramps(dimension=dimension, gap=2, seed=1)) >= least


def test_a_wild_value_widens_its_own_column_only(covariance):
    data = ramps(labels="a")
    data["a"][0][7, 0] = 1e20
    mixture = trained(data, "bw", states=1, covariance=covariance).model.classes["a"].emissions
    assert mixture.variances[0, 1] == pytest.approx(np.concatenate(data["a"])[:, 1].var())


@pytest.mark.parametrize("weight", [1e-12, 0.01, 100, 1e12])
def test_the_scale_of_the_weights_changes_nothing(step, weight):
    data = ramps()
    heavy = trained(source_of(data, weight=lambda label, i: weight), step, components=2)
    plain = trained(data, step, components=2)
    np.testing.assert_allclose(parameters(heavy.model), parameters(plain.model), rtol=1e-12)


def test_weights_far_apart(step, covariance):
    data = ramps(dimension=9)
    source = source_of(data, weight=lambda label, i: [1e-12, 1e12, 1, 0][i])
    assert_sound(trained(source, step, covariance=covariance, components=2).model, data)


def test_the_scale_of_the_weights_does_not_change_what_a_pseudo_count_means():
    data = {"a": [np.array([0, 0, 1, 0])], "b": [np.array([2, 2, 1])]}
    for weight in (0.01, 1, 100):
        source = source_of(data, weight=lambda label, i, weight=weight: weight)
        model = trained(source, "bw", states=1, pseudo_count=1).model
        np.testing.assert_allclose(
            model.classes["a"].emissions.probabilities, [[4 / 7, 2 / 7, 1 / 7]]
        )


def test_one_label_s_weights_move_its_prior_and_not_its_hmm():
    heavy = source_of(ramps(), weight=lambda label, i: 9.0 if label == "a" else 1.0)
    steps = "bw", {"method": "split", "components": 4, "bic": 1}, "map"
    keys = {"variance_floor": {"relative": 0}}
    weighted, plain = (trained(data, *steps, **keys).model for data in (heavy, ramps()))
    assert weighted.priors == pytest.approx({"a": 0.9, "b": 0.1})
    np.testing.assert_allclose(parameters(weighted), parameters(plain), rtol=1e-9)


@pytest.mark.parametrize("step", ["bw", "map", "ebw"])
def test_a_base_s_constant_column_decides_nothing_when_it_takes_another_value(step):
    before, after = (
        mapped(lambda x, v=v: np.insert(x, 1, v, axis=1), ramps(labels="abc")) for v in (1, 4)
    )
    base = trained(before, "bw", components=2).model
    model = trained({"a": after["a"], "b": after["b"][:1]}, step, base=base).model
    exact, off = (scores(model, [after["a"][0] + [0, by, 0]]) for by in (0, 13))
    np.testing.assert_allclose(np.diff(off), np.diff(exact), atol=0.01)


def test_a_column_that_the_base_uses_is_kept_when_a_few_clips_do_not_vary_it():
    base = trained(ramps(), "bw").model
    training = trained({"a": [ramps()["a"][0] * [1, 0]]}, {"method": "map"}, base=base)
    assert training.model.classes["b"] is base.classes["b"]
    assert np.ptp(training.model.classes["a"].emissions.means[:, 1]) > 1


@pytest.mark.parametrize("value", [3e6, -500])
def test_an_outlier_is_named(value):
    random = np.random.default_rng(0)
    frames = random.normal(size=(300, 2)) + 5 * random.integers(2, size=(300, 1))
    keys = {"states": 2, "topology": "ergodic"}
    assert "far from" not in warnings_of(trained({"a": [frames[::-1], frames]}, "bw", **keys))
    wild = frames.copy()
    wild[123, 1] = value
    found = warnings_of(trained({"a": [frames[::-1], wild]}, "bw", **keys))
    assert f"sequence 'a1', frame 123, column 1 is {value:g} " in found


def test_a_rare_flag_and_heavy_tails_are_no_outliers():
    random = np.random.default_rng(0)
    frames = np.column_stack([random.standard_t(4, 5000), np.arange(5000) == 77])
    assert "far from" not in warnings_of(trained({"a": [frames]}, "bw"))
