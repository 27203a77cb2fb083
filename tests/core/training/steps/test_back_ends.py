import numpy as np
import pytest
from pydantic import ValidationError
from support.training import ramps, recipe, source_of, trained, warnings_of
from support.voices import clip, talk, voice_model, voices

from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.base.threads import set_threads
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation.evaluate import evaluate_recipes
from trellis_hmm.core.evaluation.protocols import BySpeakers
from trellis_hmm.core.training.train import train

FISHER = {"method": "fisher", "components": 4}
BY_SPEAKER = BySpeakers(kind="speakers", folds=3)


def examples(arrays, speaker=None):
    return [Example(Description(str(i), speaker=speaker), x) for i, x in enumerate(arrays)]


def accented(n=36):
    """Six speakers, whose own offsets are far larger than the gap between the labels."""
    random = np.random.default_rng(0)
    offsets = random.normal(0, 1.5, 6)
    data = {
        label: [random.normal(offsets[i % 6] + shift, 1, (60, 1)) for i in range(n)]
        for label, shift in {"a": 0, "b": 0.8}.items()
    }
    return source_of(data, speaker=lambda label, i: str(i % 6))


@pytest.mark.parametrize("steps", [[FISHER], ["bw", FISHER], ["bw", "ebw", FISHER]])
def test_the_back_end_labels_new_frames(steps):
    model = trained(ramps(10, gap=0.7), *steps).model
    new = ramps(20, gap=0.7, seed=1)
    found = classify(model, examples(new["a"] + new["b"]))
    assert (
        np.mean([r.label == label for r, label in zip(found, "a" * 20 + "b" * 20, strict=True)])
        > 0.9
    )
    assert model.summary.back_end == "fisher" and found[0].calibrated


def test_neither_threads_nor_the_order_of_upload_change_it():
    data, heads = ramps(10), []
    try:
        for threads, order in [(1, 1), (3, -1)]:
            set_threads(threads)
            ordered = {label: arrays[::order] for label, arrays in data.items()}
            heads.append(trained(ordered, FISHER).model.back_end.head.weights)
    finally:
        set_threads(None)
    np.testing.assert_array_equal(*heads)


@pytest.mark.parametrize("data", [ramps(1, length=3), ramps(2, length=1), ramps(3, dimension=1)])
def test_the_preset_copes_with_very_little_data(data):
    training = train("emotion", source_of(data))
    assert "the background has" in warnings_of(training)
    [found] = classify(training.model, examples(data["a"][:1]))
    assert sum(found.probabilities.values()) == pytest.approx(1)


def test_a_constant_column_decides_nothing():
    data = {k: [np.insert(x, 0, 5.0, axis=1) for x in arrays] for k, arrays in ramps(10).items()}
    model = trained(data, FISHER).model
    plain, nudged = classify(model, examples([data["b"][0], data["b"][0] + [0.001, 0, 0]]))
    assert nudged.probabilities == pytest.approx(plain.probabilities, abs=0.01)


def test_normalising_per_speaker_removes_what_voices_add():
    scores = [
        evaluate_recipes([recipe(FISHER)], BY_SPEAKER, accented(), per_speaker=choice)
        .results[0]
        .uar
        for choice in (False, True)
    ]
    assert scores[0] < 0.8 and scores[1] > scores[0] + 0.1


def test_per_speaker_is_refused_where_it_cannot_work():
    clips = ramps(4, dimension=1)["a"]
    with pytest.raises(InvalidInput, match="trained on speakers"):
        classify(trained(ramps(6, dimension=1), FISHER).model, examples(clips), per_speaker=True)
    model = trained(accented(), FISHER).model
    with pytest.raises(InvalidInput, match="speaker 'y' has 1 clip"):
        classify(model, examples(clips, "x") + examples(clips[:1], "y"), per_speaker=True)
    with pytest.raises(InvalidInput, match=r"recipes\[0\]: per_speaker needs a back end"):
        evaluate_recipes(["bw"], BY_SPEAKER, accented(), per_speaker=True)


def test_shuffled_labels_evaluate_at_chance():
    random = np.random.default_rng(0)
    data = {label: list(random.normal(size=(60, 20, 3))) for label in "ab"}
    source = source_of(data, speaker=lambda label, i: str(i % 6))
    assert 0.35 < evaluate_recipes(["emotion"], BY_SPEAKER, source).results[0].uar < 0.65


def test_copies_at_other_speeds_follow_their_originals():
    front_end = voice_model().front_end
    corpus = Corpus.load(voices(), front_end, speeds=[0.8, 1.25]).select(np.array([13, 2]))
    for copy, speed in zip(corpus.copies, [0.8, 1.25], strict=True):
        np.testing.assert_allclose(copy.lengths * speed, corpus.sequences.lengths, atol=2)
        for changed, original in zip(copy, corpus.sequences, strict=True):
            rise = np.median(changed[:, 20]) - np.median(original[:, 20])
            assert rise == pytest.approx(np.log(speed), abs=0.02)


def test_recipes_that_make_no_sense_are_refused():
    with pytest.raises(ValidationError, match="must be the last step"):
        recipe(FISHER, "bw")
    for steps, keys, data, reason in [
        ([FISHER], {}, ramps(labels="a"), "two or more labels"),
        ([{"method": "pooled"}], {}, ramps(), "needs audio and a neural front end"),
        (["bw"], {"speeds": [0.9]}, ramps(), "speeds apply to audio"),
    ]:
        with pytest.raises(InvalidInput, match=reason):
            trained(data, *steps, **keys)


def test_continuing_without_a_back_end_says_that_it_is_gone():
    training = trained(ramps(), "bw", base=trained(ramps(), FISHER).model)
    assert training.model.back_end is None and "back end is not carried" in warnings_of(training)


def test_a_metric_warns_that_it_passes_the_back_end_over():
    def is_warned(metric):
        [result] = classify(voice_model(), [clip(talk("high"))], metric=metric)
        return any("back end" in warning for warning in result.warnings)

    assert is_warned("mixed-ebw") and not is_warned("likelihood")
