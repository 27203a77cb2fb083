import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.speech import examples, triphone_model, utterances

from trellis_hmm.core.answers.words import align, decoder_of, recognize
from trellis_hmm.core.speech.forced_alignment import force_align
from trellis_hmm.core.speech.ngram import as_table, estimate
from trellis_hmm.core.speech.recogniser import Search

SENTENCES = [["ab", "bc", "da"], ["ab", "bc"], ["cad"], ["da", "ab", "bc", "bc"]]


def log_probability(grams, history, word):
    if (*history, word) in grams:
        return grams[*history, word][0]
    return grams.get(history, (0, 0))[1] + log_probability(grams, history[1:], word)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_an_estimate_sums_to_one_after_any_history(order):
    words = ["ab", "bc", "cad", "da", "unseen"]
    grams = estimate(SENTENCES, words, order)
    for history in product(["<s>", *words], words):
        chances = [math.exp(log_probability(grams, history, word)) for word in [*words, "</s>"]]
        assert sum(chances) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_best_of_all_sentences(seed):
    decoder = decoder_of(triphone_model())
    lexicon = decoder.speech.inventory.lexicon
    grams = estimate(SENTENCES, lexicon, order=1 + seed % 3)
    decoder = replace(decoder, speech=replace(decoder.speech, ngrams=as_table(grams, lexicon)))
    search = Search(language_weight=2, insertion_penalty=-3, beam=1e6, max_active=100_000)
    long_enough = [s["frames"] for s in utterances(20, seed, 2.0)[0] if len(s["frames"]) >= 30]
    frames = np.array(long_enough[0][:30:2])  # Room for three words at the most.

    def score(words):
        marked = ("<s>", *words, "</s>")
        language = sum(log_probability(grams, marked[:i], marked[i]) for i in range(1, len(marked)))
        return (
            force_align(decoder.acoustic_model, frames, words, "").score
            + 2 * language
            + 3 * len(words)
        )

    best = max((words for n in range(4) for words in product(lexicon, repeat=n)), key=score)
    found = decoder.recognise(frames, search, "likelihood")
    assert tuple(heard.word for heard in found.words) == best
    assert found.score == pytest.approx(score(best))


def test_a_long_recording_gets_the_times_that_alignment_gives():
    sequences = utterances(30, seed=1)[0]
    frames = [frame for each in sequences for frame in each["frames"]]
    whole = examples([{"id": "long", "frames": frames, "transcript": None}])
    [heard] = recognize(triphone_model(), whole)
    [forced] = align(triphone_model(), whole, transcript=" ".join(heard.words))
    assert len(frames) > 1000 and len(heard.words) > 50
    assert heard.segments == [
        word.model_copy(update={"confidence": None}) for word in forced.segments
    ]


def test_a_search_that_loses_every_path_widens():
    tests = examples(utterances(5, seed=2)[0])
    found = recognize(triphone_model(), tests, search={"max_active": 2, "beam": 20})
    assert all(each.score is not None for each in found)


@pytest.mark.parametrize("frames", [np.zeros((1, 4)), np.full((40, 4), 1e30)])
def test_hopeless_frames_get_an_answer_without_nan(frames):
    tests = examples([{"id": "x", "frames": frames, "transcript": "ab"}])
    for question in (recognize, align):
        [result] = question(triphone_model(), tests)
        assert result.warnings if result.score is None else math.isfinite(result.score)
        assert result.score is None or len(frames) > 1


@pytest.mark.parametrize("metric", ["likelihood-mllr", "gradient-ebw", "mixed-map"])
def test_another_metric_changes_the_score(metric):
    tests = examples(utterances(3, seed=3)[0])
    usual = recognize(triphone_model(), tests)
    other = recognize(triphone_model(), tests, metric=metric)
    assert [each.score for each in other] != [each.score for each in usual]
    assert all(each.words for each in other)
