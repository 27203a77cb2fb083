"""Decision trees that ask where a phone stands in its word."""

import numpy as np
import pytest
from support.speech import FLAT, SOUNDS, TIE, acoustic_model, examples, trained

from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.speech.inventory import Context

# "a bc" and "ab c" are the same phones, so only the place of b can tell them apart.
LEXICON = "A a\nC c\nAB a b\nBC b c\n"
SHIFTS = {"a bc": 1.0, "ab c": -1.0}


def spoken(count, seed):
    random = np.random.default_rng(seed)
    for index in range(count):
        words = list(SHIFTS)[index % 2]
        means = np.array([SOUNDS[p] + SHIFTS[words] * (p == "b") for p in "abc"]).repeat(6, axis=0)
        yield {"id": f"u{index}", "transcript": words, "frames": random.normal(means, 0.4).tolist()}


def model_of(**tie):
    speech = {"lexicon": LEXICON, "language_weight": 1, "insertion_penalty": 0, "silence": False}
    model = trained(FLAT, TIE | tie, sequences=list(spoken(40, 0)), **speech).model
    return read_bundle(write_bundle(model, {}), "model").model


@pytest.mark.parametrize(("word_position", "right"), [(True, [20]), (False, range(6, 15))])
def test_a_phone_that_sounds_different_at_the_start_of_a_word(word_position, right):
    tests = list(spoken(20, 1))
    found = recognize(model_of(word_position=word_position), examples(tests))
    said = [each["transcript"].split() for each in tests]
    assert sum(f.words == s for f, s in zip(found, said, strict=True)) in right


def test_alignment_takes_the_states_of_the_phones_place():
    model, first = model_of(), next(spoken(1, 2))
    [found] = align(model, examples([first]))
    states = tuple(span.state for span in found.states if span.unit == "b")
    assert states == model.speech.inventory.states_of("b", Context("a", "c", "first"))
    shifts = acoustic_model(model).emissions.means[list(states)] - SOUNDS["b"]
    np.testing.assert_allclose(shifts, 1.0, atol=0.3)
