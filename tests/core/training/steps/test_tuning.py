"""The step `tune` finds search settings that suit the model, on data that it has not seen."""

import numpy as np
import pytest
from support.speech import FLAT, LEXICON, examples, trained, utterances

from trellis_hmm.core.answers.words import recognize
from trellis_hmm.core.speech.word_errors import count_errors

TUNE = {"method": "tune", "share": 0.4}
ONCE = FLAT | {"iterations": 1}


def spoken(count, seed=0):
    sequences = utterances(count, seed, noise=2.5)[0]
    return [each | {"speaker": f"s{n % 10}"} for n, each in enumerate(sequences)]


def tuned(*steps, count=160, **speech):
    return trained(FLAT, *steps, sequences=spoken(count), lexicon=LEXICON, **speech)


def errors(model, **search):
    tests = spoken(60, seed=9)
    found = recognize(model, examples(tests), search=search)
    said = (each["transcript"].split() for each in tests)
    return np.sum([count_errors(s, f.words) for s, f in zip(said, found, strict=True)])


def test_it_beats_defaults_that_do_not_suit_the_frames():
    model = tuned(TUNE).model
    assert errors(model) < 0.5 * errors(model, language_weight=12, insertion_penalty=60)


def test_what_the_recipe_states_is_kept():
    search = tuned(TUNE, insertion_penalty=7, beam=333).model.speech.search
    assert (search.insertion_penalty, search.beam) == (7, 333)
    assert search.language_weight < 12


def test_the_held_out_data_is_unseen_before_it_and_counts_after_it():
    def objectives(*steps):
        return [e.objective for e in tuned(*steps).report.history if e.step == "bw"]

    *_, before, after = objectives(TUNE, ONCE)
    *_, whole = objectives(ONCE)
    assert 0.55 < before / whole < 0.8
    assert after == pytest.approx(whole, rel=0.01)


def test_too_few_words_leave_the_defaults_with_a_warning():
    training = tuned(TUNE, count=30)
    assert training.model.speech.search.insertion_penalty == 60
    assert "could be held out" in " ".join(training.report.warnings)
