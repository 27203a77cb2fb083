import numpy as np
import pytest
from support.training import ramps, source_of

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation.protocols import AtRandom, BySpeakers, OwnSplit


def test_speakers_are_sorted_as_text_and_dealt_to_folds():
    names = ["3", "03", "10", "2", "9"]
    entries = source_of(ramps(n=5), speaker=lambda label, i: names[i]).entries
    divisions = BySpeakers(kind="speakers", folds=2).divide(entries, seed=0)
    tested = [{entries[i].description.speaker for i in test} for _, test in divisions]
    assert tested == [{"03", "2", "9"}, {"10", "3"}]
    assert all(sorted([*train, *test]) == list(range(10)) for train, test in divisions)


def test_random_draws_are_stratified_seeded_and_unlike_each_other():
    entries = source_of({"a": ramps(n=40)["a"], "b": ramps(n=8)["b"]}).entries
    protocol = AtRandom(kind="random", train_fraction=0.25, repeats=4)
    first, again, other = (
        [d.train.tolist() for d in protocol.divide(entries, s)] for s in (0, 0, 1)
    )
    assert first == again != other
    assert len(set(map(tuple, first))) == 4
    assert all(np.bincount(np.array(train) >= 40).tolist() == [10, 2] for train in first)


@pytest.mark.parametrize("fraction", [0.001, 0.999])
def test_an_extreme_fraction_leaves_every_label_on_both_sides(fraction):
    protocol = AtRandom(kind="random", train_fraction=fraction, repeats=1)
    for side in protocol.divide(source_of(ramps()).entries, seed=0)[0]:
        assert set(side // 4) == {0, 1}


@pytest.mark.parametrize(
    "protocol", [BySpeakers(kind="speakers"), AtRandom(kind="random"), OwnSplit(kind="split")]
)
def test_copies_are_never_on_both_sides(protocol):
    data = {label: [*arrays, *arrays[:2]] for label, arrays in ramps(n=5).items()}
    entries = source_of(
        data, speaker=lambda label, i: str(i), split=lambda label, i: "test" if i > 3 else "train"
    ).entries
    for train, test in protocol.divide(entries, seed=0):
        assert len(train) and len(test)
        assert not {entries[i].digest for i in train} & {entries[i].digest for i in test}


@pytest.mark.parametrize(
    ("protocol", "fields", "message"),
    [
        (BySpeakers(kind="speakers"), {}, "8 have none: 'a0'"),
        (BySpeakers(kind="speakers", folds=5), {"speaker": lambda _, i: str(i)}, "has 4 speakers"),
        (OwnSplit(kind="split"), {"split": lambda _, i: "train"}, "split is 'test'.*: 'train'"),
    ],
)
def test_a_protocol_that_does_not_fit_is_refused(protocol, fields, message):
    with pytest.raises(InvalidInput, match=message):
        protocol.divide(source_of(ramps(), **fields).entries, seed=0)
