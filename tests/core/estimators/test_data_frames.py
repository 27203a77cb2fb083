import numpy as np
import pandas as pd
import pytest

from trellis_hmm.core import HMM, HMMClassifier, InvalidInput

VALUES = np.random.default_rng(0).normal([0, 5], size=(40, 2)).round(2)
FRAME = pd.DataFrame(VALUES, columns=["x", "y"])


def test_nullable_types_are_read():
    frame = FRAME.assign(n=range(40), on=VALUES[:, 0] > 0)
    expected = HMM(1).fit(frame.to_numpy(float)).means_
    for X in (frame.convert_dtypes(), [frame.convert_dtypes(dtype_backend="pyarrow")]):
        np.testing.assert_array_equal(HMM(1).fit(X).means_, expected)


@pytest.mark.parametrize(
    ("X", "fault"),
    [
        (FRAME.assign(note="a"), "column 'note' holds .* not numbers"),
        ([FRAME, FRAME.rename(columns={"y": "z"})], r"X\[1\] lacks the column 'y'"),
    ],
)
def test_what_would_be_misread_is_refused(X, fault):
    with pytest.raises(InvalidInput, match=fault):
        HMM(1).fit(X)


def test_a_series_is_one_column():
    assert HMM(1).fit(FRAME.y).score(FRAME) == HMM(1).fit(VALUES[:, 1:]).score(VALUES[:, 1:])


def test_a_mask_that_hides_nothing_is_harmless():
    assert HMM(1).fit(np.ma.masked_invalid(VALUES)).means_ == pytest.approx(VALUES.mean(0)[None])


def test_the_first_frame_sets_the_order_of_the_others():
    assert HMM(1).fit([FRAME, FRAME[["y", "x"]]]).means_ == pytest.approx(VALUES.mean(0)[None])


def test_a_fitted_estimator_and_its_bundle_take_columns_by_name(tmp_path):
    hmm = HMM(2).fit(FRAME)
    hmm.save(tmp_path / "a.trellis")
    other = FRAME[["y", "x"]].assign(note="a", gap=np.nan)
    other.to_csv(tmp_path / "a.csv")
    loaded = HMM.load(tmp_path / "a.trellis")
    with pytest.warns(UserWarning, match="not taken as features: 'note', 'gap'"):
        scores = [loaded.score(X) for X in (other, [other], [tmp_path / "a.csv"], VALUES)]
    assert scores == [hmm.score(FRAME)] * 4
    with pytest.raises(InvalidInput, match="X lacks the column 'y'"):
        hmm.score(FRAME.rename(columns={"y": "z"}))


def test_a_warm_start_and_a_classifier_do_too():
    swapped = FRAME[["y", "x"]]
    hmm = HMM(1, warm_start=True).fit(FRAME).fit(swapped)
    assert hmm.means_ == pytest.approx(VALUES.mean(0)[None])
    classifier = HMMClassifier(1).fit([FRAME, FRAME.assign(x=FRAME.y, y=FRAME.x)], ["a", "b"])
    assert classifier.predict([swapped, swapped.to_numpy()]).tolist() == ["a", "b"]
