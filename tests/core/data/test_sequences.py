import numpy as np
import pytest

from trellis_hmm.core.data import sequences as module
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput


def ragged(lengths, dtype=np.float64):
    random = np.random.default_rng(0)
    return [random.normal(size=(length, 3)).astype(dtype) for length in lengths]


def test_a_selection_shares_the_frames():
    arrays = ragged([2, 5, 1])
    packed = Sequences.pack(arrays, [1, 2, 3])
    chosen = packed.select(np.array([2, 0]))
    assert chosen.values is packed.values
    np.testing.assert_array_equal(chosen.values[chosen.rows()], np.vstack([arrays[2], arrays[0]]))
    assert chosen.frame_weights().tolist() == [3, 1, 1]


@pytest.mark.parametrize("late", [np.float32, np.float64])
def test_large_data_spills_to_a_nameless_file_unrounded(tmp_path, monkeypatch, late):
    monkeypatch.setattr(module, "IN_MEMORY_BYTES", 100)
    arrays = ragged([4, 9, 3], np.float32) + ragged([6, 2], late)
    packed = Sequences.pack(iter(arrays), scratch=tmp_path)
    assert isinstance(packed.values.base, np.memmap)
    assert packed.values.dtype == late
    assert not list(tmp_path.iterdir())
    for ours, theirs in zip(packed, arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("spills", [False, True])
@pytest.mark.parametrize(
    ("array", "dtype"),
    [
        (np.asfortranarray(ragged([5])[0]), np.float64),
        (ragged([5], ">f4")[0], np.float32),
        (ragged([5], np.float16)[0], np.float32),
        (np.arange(6).reshape(2, 3), np.float64),
        (np.arange(9, dtype=np.uint8)[::2], np.int64),
    ],
)
def test_any_layout_becomes_one_that_the_kernels_know(tmp_path, monkeypatch, array, dtype, spills):
    monkeypatch.setattr(module, "IN_MEMORY_BYTES", 0)
    values = Sequences.pack([array, array], scratch=tmp_path if spills else None).values
    assert values.dtype == dtype
    assert values.flags.c_contiguous and not values.flags.writeable
    np.testing.assert_array_equal(values, np.concatenate([array, array]))


def test_runs_cover_everything_and_a_long_sequence_stands_alone():
    packed = Sequences.pack(ragged([3, 3, 3, 25, 1, 4, 4, 4]))
    runs = [packed.lengths[run].tolist() for run in packed.runs(10)]
    assert [length for run in runs for length in run] == packed.lengths.tolist()
    assert [25] in runs
    assert all(sum(run) < 20 for run in runs if run != [25])


def test_thinning_is_even():
    owners, places = Sequences.pack(ragged([2, 6])).thinned(4)
    assert (owners.tolist(), places.tolist()) == ([0, 1, 1, 1], [0, 0, 2, 4])


def test_nothing_is_refused():
    with pytest.raises(InvalidInput, match="no sequences"):
        Sequences.pack([])
