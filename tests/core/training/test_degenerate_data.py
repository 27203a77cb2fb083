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
    exact, off = (scores(training.model, [data["a"][0] + [0, by, 0]]) for by in (0, 0.001))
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
    training = trained(data, *steps, **keys)
    assert_sound(training.model, data)
    assert "raised to the floor" in warnings_of(training)
    if training.model.summary.n_gaussians < 2 * 4 * 8:
        assert "dropped as empty" in warnings_of(training) or "fewer" in warnings_of(training)


def test_too_few_frames_make_a_smaller_model_and_say_why(step, covariance):
    data = two_labels(lambda r: r.normal(size=(20, 3)))
    steps = [{"method": step, "components": 5}] if step in ("split", "bml") else [step]
    training = trained(data, *steps, states=4, components=5, covariance=covariance)
    assert_sound(training.model, data)
    assert training.model.summary.n_gaussians <= 2 * 8
    assert "label 'a'" in warnings_of(training)
    assert "need 15 frames in a state; the label has 20" in warnings_of(training)


@pytest.mark.parametrize("topology", ["left-right", "ergodic"])
def test_one_frame_sequences(step, covariance, topology):
    data = ramps(n=12, length=1, gap=8)
    model = trained(data, step, covariance=covariance, topology=topology).model
    assert_sound(model, data)
    assert accuracy(model, data) == 1


def test_a_label_with_a_single_frame(step, covariance):
    data = ramps() | {"c": [np.array([[20.0, -20.0]])]}
    model = trained(data, step, states=1, covariance=covariance).model
    assert_sound(model, data)
    assert accuracy(model, {"c": data["c"]}) == 1
    with pytest.raises(InvalidInput, match="label 'c' has 1 frame, but 3 states need"):
        trained(data, step)


def test_a_sequence_too_short_to_reach_the_exit_is_named_and_skipped(step):
    data = ramps()
    base = trained(data, "bw", states=5, exit=True).model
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
    np.testing.assert_allclose(
        scores(other, moved["a"]) + 30 * np.log(scale), scores(plain, data["a"]), rtol=0.01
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
    assert accuracy(model, ramps(dimension=dimension, gap=2, seed=1)) == 1


def test_a_wild_value_widens_its_own_column_only(covariance):
    data = ramps(labels="a")
    data["a"][0][7, 0] = 1e20
    mixture = trained(data, "bw", states=1, covariance=covariance).model.classes["a"].emissions
    assert mixture.variances[0, 1] == pytest.approx(np.concatenate(data["a"])[:, 1].var())


@pytest.mark.parametrize("weight", [1e-12, 1e12])
def test_the_scale_of_the_weights_changes_nothing(step, weight):
    data = ramps()
    heavy = trained(source_of(data, weight=lambda label, i: weight), step, components=2)
    plain = trained(data, step, components=2)
    np.testing.assert_allclose(parameters(heavy.model), parameters(plain.model), atol=1e-4)


def test_weights_far_apart(step, covariance):
    data = ramps(dimension=9)
    source = source_of(data, weight=lambda label, i: [1e-12, 1e12, 1, 0][i])
    assert_sound(trained(source, step, covariance=covariance, components=2).model, data)
