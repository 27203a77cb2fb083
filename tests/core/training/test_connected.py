from dataclasses import replace

import numpy as np
import pytest
from support.speech import (
    FLAT,
    LEXICON,
    TIE,
    examples,
    trained,
    triphone_model,
    utterances,
)

from trellis_hmm.core.answers.words import align, recognize
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.speech.word_errors import count_errors
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

GENTLE = {"language_weight": 1, "insertion_penalty": 10}


def word_error(model):
    tests = utterances(30, seed=9)[0]
    said = [each["transcript"].split() for each in tests]
    heard = [each.words for each in recognize(model, examples(tests))]
    return np.sum(list(map(count_errors, said, heard))) / sum(map(len, said))


@pytest.mark.parametrize(
    "step",
    [
        {"method": "viterbi", "iterations": 2},
        {"method": "split", "components": 2, "passes": 3},
        {"method": "bml", "components": 3, "bic": 1},
        {"method": "ebw", "iterations": 3, "held_out": 0.2, "smoothing": 5},
    ],
    ids=lambda step: step["method"],
)
def test_each_step_climbs_from_a_base_and_still_recognises(step):
    training = trained(step, base=triphone_model())
    objectives = [each.objective for each in training.report.history]
    assert objectives[-1] > objectives[0]
    assert word_error(training.model) < 0.1


def test_ebw_judges_every_iteration_against_the_word_loop():
    noisy = utterances(10, seed=6, noise=2.0)[0]
    training = trained({"method": "ebw", "iterations": 3}, sequences=noisy, base=triphone_model())
    first, second, third = (each.objective for each in training.report.history)
    assert first < second < third < 0


def test_whole_words_are_learnt_from_a_flat_start():
    training = trained(FLAT, {"method": "shrink"}, states=6, **GENTLE)
    assert (np.diff([each.objective for each in training.report.history]) > 0).all()
    assert training.model.labels == ["<sil>", "ab", "bc", "cad", "da"]
    assert word_error(training.model) < 0.15


def test_the_order_of_the_data_does_not_matter():
    sequences, once = utterances(10)[0], FLAT | {"iterations": 2}
    a, b = (trained(once, sequences=each).model for each in (sequences, sequences[::-1]))
    np.testing.assert_array_equal(a.classes["ab"].emissions.means, b.classes["ab"].emissions.means)


def test_trees_find_that_the_left_neighbour_matters_and_alignment_finds_the_words():
    forks = triphone_model().speech.inventory.tree
    assert sum(fork.side == "left" for fork in forks) > len(forks) / 2
    sequences, spans = utterances(20, seed=7)
    results = align(triphone_model(), examples(sequences))
    found = [(word.start, word.end) for each in results for word in each.segments]
    assert np.mean(np.abs(np.array(found) - np.concatenate(spans)) <= 1) > 0.9


def test_a_users_questions_are_asked():
    tie = TIE | {"questions": {"front": ["a", "b"]}}
    forks = trained(FLAT, tie, lexicon=LEXICON).model.speech.inventory.tree
    assert {fork.phones for fork in forks if len(fork.phones) > 1} == {("a", "b")}


def test_a_new_lexicon_adds_a_word_of_unseen_triphones():
    once = FLAT | {"iterations": 1}
    model = trained(once, base=triphone_model(), lexicon=LEXICON + "DBD d b d\nX x\n").model
    frames = 5 * np.eye(4)[[3, 1, 3]].repeat(6, axis=0)
    [result] = recognize(model, examples([{"id": "x", "frames": frames, "transcript": ""}]))
    assert result.words == ["dbd"]
    assert "x" not in model.speech.inventory.lexicon


def test_an_arpa_model_decides_which_words_can_be_heard():
    arpa = "\\data\\\nngram 1=4\n\\1-grams:\n-1 </s>\n-1 AB\n-1 DA\n-1 else\n\\end\\"
    training = trained(FLAT | {"iterations": 1}, base=triphone_model(), language_model=arpa)
    heard = recognize(training.model, examples(utterances(10)[0]))
    assert {word for each in heard for word in each.words} == {"ab", "da"}
    assert "never recognised: 'bc', 'cad'" in training.report.warnings[0]
    assert "without a pronunciation: 'else'" in training.report.warnings[1]


@pytest.mark.parametrize(
    "keys",
    [
        {"covariance": "full", "speech": {"lexicon": LEXICON}},
        {"states": 1, "beam": 5, "speech": {"lexicon": LEXICON, "silence": False}},
    ],
)
def test_unusual_shapes_go_through_every_step(keys):
    once = {"iterations": 1}
    grow = {"method": "bml", "components": 2}
    steps = [FLAT, TIE, grow, TIE, {"method": "shrink"}, {"method": "ebw"} | once]
    source = InMemorySource(examples(utterances(15)[0]))
    model = train(Recipe.model_validate(keys | {"steps": steps}), source).model
    assert all(each.words for each in recognize(model, examples(utterances(3, seed=1)[0])))


def test_a_sequence_too_short_for_its_transcript_is_named():
    short = {"id": "brief", "transcript": "ab ab ab", "frames": [[0.0] * 4] * 5}
    training = trained(FLAT | {"iterations": 1}, sequences=[*utterances(5)[0], short])
    assert any("fewer frames" in text and "'brief'" in text for text in training.report.warnings)
    with pytest.raises(InvalidInput, match="no sequence is usable"):
        trained(FLAT, sequences=[short])


@pytest.mark.parametrize(
    ("steps", "speech", "message"),
    [
        ([FLAT], {"lexicon": "AB a b"}, "words cannot be pronounced: the lexicon lacks '"),
        ([FLAT, TIE], {}, "needs a lexicon"),
        ([FLAT, {"method": "fisher"}], {}, "cannot train connected speech"),
        ([{"method": "map"}], {}, "needs a trained model"),
        ([FLAT], {"language_model": "hello"}, "not in the ARPA format"),
    ],
)
def test_a_senseless_training_is_refused(steps, speech, message):
    with pytest.raises(InvalidInput, match=message):
        trained(*steps, **speech)


def test_a_bundle_keeps_the_recogniser_and_refuses_a_broken_one():
    model, tests = triphone_model(), examples(utterances(3)[0])
    copy = read_bundle(write_bundle(model, {}), "copy").model
    assert recognize(copy, tests) == recognize(model, tests)
    speech, inventory = model.speech, model.speech.inventory
    for broken in [
        replace(
            speech,
            inventory=replace(
                inventory, tree=(inventory.tree[0]._replace(no=-1), *inventory.tree[1:])
            ),
        ),
        replace(speech, inventory=replace(inventory, units={**inventory.units, "a": (10**6,)})),
        replace(
            speech, inventory=replace(inventory, lexicon={**inventory.lexicon, "ab": (("z",),)})
        ),
        replace(speech, ngrams=speech.ngrams + 50),
    ]:
        with pytest.raises(InvalidInput, match="speech: "):
            read_bundle(write_bundle(replace(model, speech=broken), {}), "copy")
