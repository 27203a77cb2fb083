"""Deltas and standardisation, asked for in a recipe and kept by the model."""

import numpy as np
import pytest
from support.training import accuracy, scores, trained

from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.transforms.sensors import SensorFeatures


def waves(seed):
    """Labels differ in speed alone, while each sequence has a gain and an offset of its own."""
    random = np.random.default_rng(seed)

    def one(speed):
        wave = np.sin(speed * np.arange(80) + random.uniform(0, 6))
        return (wave * random.lognormal(0, 1.5) + random.normal(0, 9))[:, None]

    return {label: [one(speed) for _ in range(15)] for label, speed in [("a", 0.2), ("b", 0.5)]}


def test_they_find_what_the_raw_values_hide_and_survive_a_bundle():
    def model_of(**keys):
        return trained(waves(0), "bw", states=1, **keys).model

    assert accuracy(model_of(), waves(1)) < 0.7 and accuracy(model_of(deltas=1), waves(1)) < 0.9
    model = model_of(deltas=1, standardise=True)
    again = read_bundle(write_bundle(model, {}), "the bundle").model
    assert accuracy(again, waves(1)) == 1 and again.summary.dimension == 1
    continued = trained(waves(0), "bw", base=again).model
    np.testing.assert_allclose(scores(continued, waves(1)["a"]), scores(model, waves(1)["a"]))


def test_the_values_themselves():
    t = np.arange(12.0)
    frames = Sequences.pack([np.column_stack([t**2, np.full(12, 0.1)])])
    slopes = SensorFeatures(2, False, 2).apply(frames)[0][4:-4]
    np.testing.assert_allclose(slopes[:, [2, 4]], np.column_stack([2 * t[4:-4], np.full(4, 2)]))
    standard = SensorFeatures(2, True, 0).apply(frames)[0]
    np.testing.assert_allclose([standard.mean(0), standard.std(0)], [[0, 0], [1, 0]], atol=1e-12)


def test_a_slope_beside_a_gap_comes_from_the_values_that_remain():
    values = np.random.default_rng(0).normal(size=14)
    values[[4, 6, 7, 9, 10]] = np.nan
    slopes = SensorFeatures(1, False, 1).apply(Sequences.pack([values[:, None]]))[0][:, 1]
    assert np.flatnonzero(np.isnan(slopes)).tolist() == [4, 6, 7, 8, 9, 10]
    for frame, near in [(3, [1, 2, 3, 5]), (5, [3, 5]), (11, [11, 12, 13])]:
        assert slopes[frame] == pytest.approx(np.polyfit(near, values[near], 1)[0])


def test_symbols_have_no_slope():
    with pytest.raises(InvalidInput, match="for Gaussian frames, but the data is symbols"):
        trained({"a": [np.array([0, 1, 0, 1])]}, "bw", deltas=1)
