import io
import json
import zipfile

import numpy as np
import pytest
from support.random_models import random_model
from support.service_data import zip_of
from support.voices import clip, talk, voice_model

from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import ARRAYS, MANIFEST, read_bundle, write_bundle
from trellis_hmm.core.formats.models.parameters import to_parameters


def members(model):
    with zipfile.ZipFile(io.BytesIO(write_bundle(model, {}))) as archive:
        return json.loads(archive.read(MANIFEST)), archive.read(ARRAYS)


def read(manifest, arrays):
    return read_bundle(zip_of({MANIFEST: json.dumps(manifest), ARRAYS: arrays}), "m.trellis")


def places(node):
    """Every container in a JSON document, with each of its keys."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize("exits", [False, True])
@pytest.mark.parametrize("kind", ["diag", "full", "discrete"])
def test_every_number_and_the_card_read_back(kind, exits):
    model, card = random_model(kind, ("z", "<é>"), exits=exits), {"note": ["ünï", 1]}
    bundle = read_bundle(write_bundle(model, card), "m")
    assert (to_parameters(bundle.model), bundle.card) == (to_parameters(model), card)
    assert bundle.model.labels == ["z", "<é>"]
    assert write_bundle(*bundle) == write_bundle(model, card)


def test_a_model_with_a_back_end_answers_as_before():
    clips = [clip(talk(label, seed=seed)) for label in ("low", "high") for seed in (40, 41)]
    clips.append(clip(talk("low")[::3]))  # an odd one, for the warning
    restored = read_bundle(write_bundle(voice_model(), {}), "m").model
    for per_speaker in (False, True):
        expected = classify(voice_model(), clips, per_speaker=per_speaker)
        assert classify(restored, clips, per_speaker=per_speaker) == expected
        assert expected[-1].warnings


def test_a_later_format_and_missing_or_bad_numbers_are_named():
    manifest, arrays = members(random_model())
    for changed, numbers, reason in [
        (manifest | {"version": 3}, arrays, "bundle format 3, from a later Trellis"),
        (manifest, arrays[:-8], "classes.b.emissions.arrays.covariances.*beyond the end"),
        (manifest, np.float64("nan").tobytes() + arrays[8:], "classes.a.start.*NaN"),
    ]:
        with pytest.raises(InvalidInput, match=reason):
            read(changed, numbers)


def test_an_altered_manifest_gives_a_working_model_or_a_clear_error():
    manifest, arrays = members(voice_model())
    random, asked = np.random.default_rng(0), [clip(talk("low", 0.2))]
    everywhere, n_refused = list(places(manifest)), 0
    wrong = [None, 0, 1, -1, 7, 10**30, "x", [], [1], [2, 2], {}]
    for index in random.choice(len(everywhere), 250):
        node, key = everywhere[index]
        original, node[key] = node[key], wrong[random.integers(len(wrong))]
        try:
            [found] = classify(read(manifest, arrays).model, asked)
            assert sum(found.probabilities.values()) == pytest.approx(1)
        except InvalidInput:
            n_refused += 1
        node[key] = original
    assert 150 < n_refused < 250
