# ruff: noqa: RUF001
import io
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from support.speech import FLAT, LEXICON, TIE, examples, trained, triphone_model, utterances

from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.audio.decoding import probe_audio
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.speech import forced_alignment
from trellis_hmm.core.speech.inventory import Inventory
from trellis_hmm.core.speech.spelling import plain_words, words_of
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

ONCE = FLAT | {"iterations": 1}


def rewritten(sequences, change):
    return [each | {"transcript": change(each["transcript"])} for each in sequences]


def only_b_and_c(count):
    return [each for each in utterances(count, seed=2)[0] if set(each["transcript"]) <= {*"bc "}]


def punctuated(text):
    return f"<s> “{text.capitalize().replace(' ', ', ')}.” </s>"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Four, one five.", "Four one five"),
        ("<s> yes </s> <SIL>", "yes"),
        ("<s>yes</s>", "yes"),
        ("‘one’s’ (own) — ¿qué? «oui» _very_", "one's own qué oui very"),
        ("so--well…no,yes...and—then", "so well no yes and then"),
        (
            "well-known 1,000 3.5, -1 12:30 50% c++ AT&T",
            "well-known 1,000 3.5 -1 12:30 50% c++ AT&T",
        ),
        ("[laughter], <unk> ++UM++", "[laughter] <unk> ++UM++"),
        ("你好，世界。 नमस्ते।", "你好 世界 नमस्ते"),
        (".- -...", ".- -..."),
        ("<s> </s>", ""),
    ],
)
def test_punctuation_and_marks_are_no_words(text, words):
    assert plain_words(text) == words.split()


def test_the_lexicon_decides_what_belongs_to_a_word():
    entries = ["Mr.", "'em", "one", "one,", "x-ray", "x", "well", "known", "it’s", "l'eau"]
    spellings = Inventory(dict.fromkeys(entries, ()), {}).spellings
    words = words_of("\"mr., ’em! One, one. X-ray well-known well-zz it's L’eau", spellings)
    assert (
        " ".join(w.entry for w in words) == "Mr. 'em one, one x-ray well known well zz it’s l'eau"
    )
    assert (
        " ".join(w.written for w in words) == "mr. ’em One, one X-ray well known well zz it's L’eau"
    )


@pytest.mark.parametrize("speech", [{}, {"lexicon": LEXICON}])
def test_punctuation_changes_no_model(speech):
    plain = utterances(20)[0]
    a, b = (
        trained(ONCE, sequences=s, **speech).model for s in (plain, rewritten(plain, punctuated))
    )
    assert list(b.speech.inventory.lexicon) == ["ab", "bc", "cad", "da"]
    np.testing.assert_array_equal(a.speech.ngrams, b.speech.ngrams)
    for unit, hmm in a.classes.items():
        np.testing.assert_allclose(hmm.emissions.means, b.classes[unit].emissions.means)


def test_an_alignment_keeps_the_users_spelling():
    plain = utterances(1)[0]
    [a], [b] = (align(triphone_model(), examples(s)) for s in (plain, rewritten(plain, punctuated)))
    assert b.words == [w.word for w in b.segments] == plain[0]["transcript"].capitalize().split()
    assert (a.score, a.states) == (b.score, b.states)


def test_a_stored_word_with_punctuation_is_still_that_word():
    model, sequences = triphone_model(), utterances(5)[0]
    inventory = model.speech.inventory
    lexicon = dict(zip(["ab", "ab,", "ab.", "?"], inventory.lexicon.values(), strict=True))
    old = replace(
        model, speech=replace(model.speech, inventory=replace(inventory, lexicon=lexicon))
    )
    names = dict(zip(inventory.lexicon, lexicon, strict=True))
    renamed = rewritten(sequences, lambda text: " ".join(map(names.get, text.split())))
    found = [each.states for each in align(old, examples(renamed))]
    assert found == [each.states for each in align(model, examples(sequences))]


def test_an_unknown_word_is_aligned_by_a_filler_and_counted():
    sequences, spans = utterances(20, seed=7)
    unknown = rewritten(sequences, lambda text: text.replace("cad", "Zed"))
    results = align(triphone_model(), examples(unknown))
    found = [(word.start, word.end) for each in results for word in each.segments]
    assert np.mean(np.abs(np.array(found) - np.concatenate(spans)) <= 2) > 0.8
    for result in results:
        count = result.words.count("Zed")
        assert [phone.phone for phone in result.phones].count("<filler>") == count
        assert (f"lacks: 'zed' ({count})" in "".join(result.warnings)) == bool(count)


@pytest.mark.parametrize("has_base", [False, True])
def test_training_goes_on_past_unknown_words_and_stores_no_filler(has_base):
    sequences = utterances(60)[0]
    sequences[:20] = rewritten(sequences[:20], lambda text: text.replace("cad", "zed"))
    count = sum(each["transcript"].count("zed") for each in sequences)
    steps = FLAT, TIE, {"method": "bml", "components": 2}, {"method": "ebw", "iterations": 1}
    speech = {"lexicon": LEXICON, "language_weight": 1, "insertion_penalty": 3}
    base = triphone_model() if has_base else None
    training = trained(*steps, sequences=sequences, base=base, **speech)
    assert f"the lexicon lacks: 'zed' ({count})" in "".join(training.report.warnings)
    model = read_bundle(write_bundle(training.model, {}), "copy").model
    assert model.labels == ["<sil>", "a", "b", "c", "d"]
    tests = utterances(20, seed=3)[0]
    heard = [" ".join(each.words) for each in recognize(model, examples(tests))]
    assert np.mean(np.array(heard) == [each["transcript"] for each in tests]) > 0.8


def test_untrained_phones_are_named():
    with pytest.raises(InvalidInput, match=r"phones that were not trained \('A', 'B', 'C', 'D'\)"):
        trained(ONCE, base=triphone_model(), lexicon=LEXICON.upper())
    training = trained(ONCE, base=triphone_model(), lexicon=LEXICON.replace("c a d", "k a d"))
    left_out, filled = training.report.warnings[:2]
    assert "not trained ('k'): 'cad'" in left_out and "untrained phones: 'cad' (" in filled


def test_a_wrong_transcript_gets_low_confidence_and_a_warning():
    sequences = only_b_and_c(100)
    wrong = rewritten(sequences, lambda text: " ".join("da" for _ in text.split()))
    for result in align(triphone_model(), examples(sequences)):
        assert result.fit > 0.6 and not result.warnings
    for result in align(triphone_model(), examples(wrong)):
        assert max(word.confidence for word in result.segments) < 0.4
        assert "fits the sound poorly" in result.warnings[0]


def test_speech_that_the_transcript_omits_lowers_the_fit():
    first, *others = utterances(4)[0]
    frames = [frame for each in [first, *others] for frame in each["frames"]]
    [result] = align(triphone_model(), examples([first | {"frames": frames}]))
    assert result.fit < 0.5


def joined(parts):
    frames = [frame for each in parts for frame in each["frames"]]
    text = " ".join(each["transcript"] for each in parts)
    return examples([{"id": "x", "frames": frames, "transcript": text}])


def test_the_wrong_part_of_a_transcript_is_named():
    right, wrong = utterances(40)[0], rewritten(only_b_and_c(100), lambda t: t.replace("bc", "DA"))
    [result] = align(triphone_model(), joined(right[:20] + wrong + right[20:]))
    assert "parts of the transcript fit the sound poorly" in result.warnings[0]
    assert "DA DA DA DA DA" in result.warnings[0]


def test_a_long_recording_aligns_alike_under_the_beam(monkeypatch):
    whole = joined(utterances(60)[0])
    [exact] = align(triphone_model(), whole)
    monkeypatch.setattr(forced_alignment, "_MOST_EXACT_CELLS", 0)
    assert align(triphone_model(), whole) == [exact]
    with pytest.raises(TooLarge, match="words in a transcript"):
        align(triphone_model(), whole, limits=Limits(words=50))


def test_a_label_never_silently_stands_in_for_a_transcript():
    unsaid = [
        Example(Description(e.description.id, "anna"), e.content)
        for e in examples(utterances(5)[0])
    ]
    training = train(Recipe.model_validate({"steps": [ONCE], "speech": {}}), InMemorySource(unsaid))
    assert "5 sequences had no transcript" in training.report.warnings[0]
    assert training.report.warnings[0].endswith("'anna'")


def test_a_long_recording_is_trained_under_a_beam():
    [long] = joined(utterances(220, seed=5)[0])
    recipe = Recipe.model_validate({"steps": [ONCE], "speech": {}})
    training = train(recipe, InMemorySource([long]), base=triphone_model())
    assert len(long.content) > 6000 and training.recipe.beam == 1000
    assert align(training.model, [long])[0].fit > 0.6


def test_an_alignment_tells_the_whole_length_of_a_trimmed_recording():
    random, file = np.random.default_rng(0), io.BytesIO()
    samples = np.append(random.normal(0, 0.1, 8000), random.normal(0, 1e-4, 16_000))
    soundfile.write(file, samples, 8000, format="WAV")
    hiss = [Example(Description("a", transcript="sh"), probe_audio(file.getvalue(), "a"))]
    recipe = Recipe.model_validate({"steps": [ONCE], "speech": {}})
    [result] = align(train(recipe, InMemorySource(hiss)).model, hiss)
    assert result.states[-1].end_seconds < 1.5 and result.seconds == 3
