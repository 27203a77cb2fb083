"""A step that changes the features, and the model that then applies it before every answer."""

from dataclasses import replace

import numpy as np
import pytest
from support.training import ramps, recipe, trained

from trellis_hmm.core.answers.labels import classify, score
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.formats.models.htk import write_htk_models
from trellis_hmm.core.formats.models.parameters import to_parameters
from trellis_hmm.core.training.train import train
from trellis_hmm.core.transforms.cmvn import Cmvn

CMVN = {"method": "cmvn", "tau": 0}


def voices(seed, shifts):
    """Each speaker says both labels, through a channel that adds more than those differ."""
    return [
        Example(Description(f"{speaker}{label}{i}", label, str(speaker)), frames + shift)
        for speaker, shift in enumerate(shifts)
        for label, arrays in ramps(3, gap=2, seed=seed + speaker).items()
        for i, frames in enumerate(arrays)
    ]


@pytest.mark.parametrize("variances", [False, True])
def test_every_speaker_gets_the_same_moments(variances):
    random = np.random.default_rng(0)
    arrays = [random.normal(10 * (i % 2), 1 + i % 2, (20 + i, 3)) for i in range(4)]
    sequences = replace(Sequences.pack(arrays), speakers=np.array([5, 2, 5, 2]))
    found = list(Cmvn.fit(sequences, np.ones(3), variances, 0).apply(sequences))
    first, second = np.concatenate(found[::2]), np.concatenate(found[1::2])
    for frames in (first, second):
        np.testing.assert_allclose(frames.mean(axis=0), np.concatenate(arrays).mean(axis=0))
    expected = first.std(axis=0) if variances else np.concatenate(arrays[1::2]).std(axis=0)
    np.testing.assert_allclose(second.std(axis=0), expected)


def test_a_short_clip_is_moved_only_as_far_as_its_frames_warrant():
    [moved] = Cmvn(np.zeros(1), None, np.full(1, 9.0), 30.0).apply(
        Sequences.pack([np.full((10, 1), 8.0)])
    )
    np.testing.assert_allclose(moved, 8 - 8 * 10 / 40)


def test_it_removes_a_channel_from_new_speakers_and_travels_in_a_bundle():
    source, tests = InMemorySource(voices(0, [0, 7, -5])), voices(10, [30, -12])
    plain, model = (train(recipe(*steps), source).model for steps in (["bw"], [CMVN, "bw"]))
    copy = read_bundle(write_bundle(model, {}), "copy").model
    truth = [example.description.label for example in tests]
    assert [found.label for found in classify(copy, tests)] == truth
    assert [found.label for found in classify(plain, tests)] != truth
    assert score(copy, tests) == score(model, tests)
    for export in (to_parameters, write_htk_models):
        with pytest.raises(InvalidInput, match="feature transforms; export a bundle"):
            export(model)


def test_training_from_a_base_applies_the_base_s_transforms():
    base = train(recipe(CMVN, "bw"), InMemorySource(voices(0, [0, 7]))).model
    near, far = (
        trained(InMemorySource(voices(5, [shift])), "bw", base=base).model for shift in (0, 40)
    )
    assert far.transforms == base.transforms
    np.testing.assert_allclose(far.classes["a"].emissions.means, near.classes["a"].emissions.means)
