import numpy as np
import pytest
from support.training import STEPS, accuracy, ramps, recipe, source_of, trained, true_label_total

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.evaluation.protocols import AtRandom, BySpeakers, OwnSplit

BY_SPEAKERS = BySpeakers(kind="speakers", folds=3)
AT_RANDOM = AtRandom(kind="random", train_fraction=0.5, repeats=2)
OWN_SPLIT = OwnSplit(kind="split")


def six_speakers(data):
    return source_of(data, speaker=lambda label, i: str(i % 6))


@pytest.mark.parametrize("step", STEPS)
def test_nothing_fitted_sees_the_test_side(step):
    """The figures are those of a model trained apart, though the test data would move its floor."""
    training = ramps(gap=0.3)
    test = {k: [30 * x for x in arrays] for k, arrays in ramps(n=3, gap=0.3, seed=1).items()}
    source = source_of(
        {label: training[label] + test[label] for label in training},
        split=lambda label, i: "train" if i < 4 else "test",
    )
    (result,) = evaluate_recipes([recipe(step, components=2)], OWN_SPLIT, source).results
    apart = trained(training, step, components=2).model
    assert result.log_likelihood_per_frame == pytest.approx(
        true_label_total(apart, test) / 180, rel=1e-9
    )
    assert result.accuracy == accuracy(apart, test)


@pytest.mark.parametrize("protocol", [BY_SPEAKERS, AT_RANDOM])
def test_shuffled_labels_evaluate_at_chance(protocol):
    data = ramps(n=60, length=12, gap=3, dimension=4)
    arrays = np.random.default_rng(0).permutation(data["a"] + data["b"])
    specs = [recipe("bw", components=4), recipe("bml", "ebw")]
    shuffled = {"a": arrays[:60], "b": arrays[60:]}
    for result in evaluate_recipes(specs, protocol, six_speakers(shuffled)).results:
        assert result.accuracy == pytest.approx(0.5, abs=0.13)
    assert evaluate_recipes(specs[:1], protocol, six_speakers(data)).results[0].accuracy == 1


def test_several_sizes_are_compared_on_the_same_splits():
    forwards = ramps(n=18, labels="a")["a"]
    data = {"a": forwards[:18], "b": [x[::-1] for x in ramps(n=18, seed=1)["a"]]}
    heard = []
    evaluation = evaluate_recipes(
        [recipe("bw", states=1), recipe("bw"), recipe("bw")],
        BY_SPEAKERS,
        six_speakers(data),
        monitor=Monitor(lambda fraction, stage: heard.append(fraction)),
    )
    orderless, chain, _ = evaluation.results
    assert orderless.accuracy < 0.75 and chain.accuracy == 1
    assert (orderless.size.n_states, chain.size.n_states, chain.n_tests) == (2, 6, 36)
    assert len({result.recipe for result in evaluation.results}) == 3
    assert [c.p_value < 0.05 for c in evaluation.comparisons] == [True, True, False]
    assert (np.diff(heard) > -1e-9).all() and heard[-1] == pytest.approx(1)


def test_shared_speakers_and_duplicates_are_pointed_out():
    data = ramps(n=12)
    data["a"].append(data["a"][0])
    warnings = "\n".join(evaluate_recipes([recipe("bw")], AT_RANDOM, six_speakers(data)).warnings)
    assert "speakers on both sides of the split" in warnings
    assert "kept in one fold" in warnings and "a0 = a12" in warnings
    assert evaluate_recipes([recipe("bw")], BY_SPEAKERS, six_speakers(ramps(n=12))).warnings == []


def test_a_label_that_only_the_test_side_has_counts_as_wrong():
    source = source_of(
        ramps(labels="abc", gap=30), split=lambda label, i: "test" if i or label == "c" else "train"
    )
    evaluation = evaluate_recipes([recipe("bw")], OWN_SPLIT, source)
    assert evaluation.results[0].recalls == {"a": 1, "b": 1, "c": 0}
    assert "labels that the model lacks, which count as wrong: 'c'" in evaluation.warnings[0]


def test_a_symbol_that_only_the_test_side_has():
    data = {"a": [[0, 0, 1, 0], [0, 0, 0, 3]], "b": [[2, 2, 1, 2], [2, 2, 2, 1]]}
    source = source_of(data, split=lambda label, i: "test" if i else "train")
    assert evaluate_recipes(["bw"], OWN_SPLIT, source).results[0].accuracy == 1


def test_a_finished_model_is_told_apart_from_its_training_data():
    data, new = ramps(gap=0.3), ramps(gap=0.3, seed=1)
    model, seen = trained(data, "bw").model, source_of(data).entries
    fresh = evaluate_model(model, source_of(new), name="m@1", trained_on=seen)
    assert (fresh.results[0].accuracy, fresh.warnings) == (accuracy(model, new), [])
    stale = evaluate_model(model, source_of(data), name="m@1", trained_on=seen)
    assert "trained on 8 test sequences" in stale.warnings[0]


@pytest.mark.parametrize(
    ("data", "specs", "message"),
    [
        (ramps(labels="a"), ["bw"], "takes two or more, but there is only 'a'"),
        (ramps(), [], "at least one recipe"),
        (ramps(n=1), ["bw"], "leaves nothing to test on"),
        (ramps(), [recipe("bw"), recipe("split", components=9)], r"recipes\[1\]: .*below the 9"),
        (ramps(), [recipe("bw", states=99, name="big")], "big, fold 1 of 2: label 'a' has 60"),
    ],
)
def test_refusals_name_the_cause(data, specs, message):
    with pytest.raises(InvalidInput, match=message):
        evaluate_recipes(specs, AT_RANDOM, source_of(data))
