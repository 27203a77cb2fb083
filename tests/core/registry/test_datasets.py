import gc

import numpy as np
import pytest
from support.registries import add_ramps, example, stored_files
from support.service_data import hum
from support.uploads import uploads_of

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import Conflict, InvalidInput, NotFound, Unavailable
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.registry.storage.paging import PageRequest


@pytest.fixture
def add(registry):
    registry.datasets.create("set")
    return lambda *examples, **options: registry.sequences.add("set", examples, **options)


def ids(registry):
    return [item.id for item in registry.sequences.page("set").items]


def test_counts_and_pages(registry):
    add_ramps(registry)
    dataset = registry.datasets.get("ramps")
    assert (dataset.n_sequences, dataset.n_frames, dataset.dimension) == (12, 240, 2)
    assert dataset.labels == {"down": 6, "up": 6}
    assert dataset.speakers == {"00": 4, "01": 4, "02": 4}
    first = registry.sequences.page("ramps", PageRequest(4), label="up")
    last = registry.sequences.page("ramps", PageRequest(4, first.cursor), label="up")
    assert [s.id for s in first.items + last.items] == [f"ramp-0-{i}" for i in range(0, 12, 2)]
    assert last.cursor is None


def test_arrays_come_back_exactly(registry, add):
    single, double = np.full((2, 1), 0.1, np.float32), np.full((3, 1), 0.1)
    add(example(single), example(double))
    snapshot = registry.datasets.snapshot("set")
    np.testing.assert_array_equal(snapshot.load(0, None), single, strict=True)
    np.testing.assert_array_equal(snapshot.load(1, None), double, strict=True)


def test_a_recording_is_let_go_before_the_next_is_read(registry, add):
    def count_recordings():
        return sum(type(thing) is AudioFile for thing in gc.get_objects())

    def watch(example):
        held.append(count_recordings() - before)
        return example

    gc.collect()
    held, before = [], count_recordings()
    uploads = uploads_of({f"{pitch}.wav": hum(pitch) for pitch in (100, 200, 300)})
    examples = read_uploads(uploads, limits=DEFAULT_LIMITS, warn=print)
    registry.sequences.add("set", map(watch, examples))
    assert held == [1, 1, 1]


def test_a_failed_upload_stores_nothing(registry, add):
    with pytest.raises(InvalidInput, match=r"'b' holds frames of dimension 3.*'a'.*transposed"):
        add(example(np.ones((3, 2)), "a"), example(np.ones((2, 3)), "b"))
    assert registry.datasets.get("set").kind is None
    add(example([[1]], "a"))
    with pytest.raises(Conflict, match="'a' is already in data set 'set'"):
        add(example([[2]], "b"), example([[3]], "a"))
    with pytest.raises(Conflict, match="'c' is twice in the request"):
        add(example([[2]], "c"), example([[3]], "c"))
    assert ids(registry) == ["a"]
    assert len(stored_files(registry, "*.pack")) == 1


def test_files_may_share_a_name_but_not_come_twice(registry, add):
    first, second = example([[1]], "take.npy"), example([[2]], "take.npy")
    assert "became 'take.npy~" in add(first, second, from_files=True).warnings[0]
    for again in (first, second):
        with pytest.raises(Conflict, match="already in"):
            add(again, from_files=True)
    assert len(set(ids(registry))) == 2


def test_lookalikes_and_duplicates_are_pointed_out(add):
    assert add(example([[1]], "a", label="Angry", speaker="03")).warnings == []
    duplicates, labels, speakers = add(example([[1]], "b", label="angry", speaker="3")).warnings
    assert "'b' equals 'a'" in duplicates
    assert "'Angry' and 'angry'" in labels
    assert "'03' and '3'" in speakers


def test_a_snapshot_ignores_later_uploads(registry):
    add_ramps(registry)
    before = registry.datasets.snapshot("ramps", "train")
    add_ramps(registry, seed=1)
    again = registry.datasets.snapshot("ramps", "train", last_key=before.last_key)
    assert (len(again.entries), again.fingerprint) == (8, before.fingerprint)
    assert registry.datasets.snapshot("ramps", "train").fingerprint != before.fingerprint
    with pytest.raises(InvalidInput, match="split 'dev'; it has 'test', 'train'"):
        registry.datasets.snapshot("ramps", "dev")


def test_features_are_cached_by_front_end_and_survive_a_damaged_cache(registry, add):
    add(Example(Description("hum"), AudioFile(hum(150), 16000, 0.5)))
    snapshot = registry.datasets.snapshot("set")
    frames = snapshot.load(0, Mfcc())
    [cached] = stored_files(registry, snapshot.entries[0].digest)
    cached.write_bytes(cached.read_bytes()[:-1] + b"\x7f")
    np.testing.assert_array_equal(snapshot.load(0, Mfcc()), frames)
    assert snapshot.load(0, Mfcc(differences=0)).shape[1] == frames.shape[1] // 3
    stored_files(registry, "*.pack")[0].unlink()
    np.testing.assert_array_equal(snapshot.load(0, Mfcc()), frames)


def test_a_corrupt_pack_is_reported(registry, add):
    add(example([[1.0]], "a"))
    [pack] = stored_files(registry, "*.pack")
    pack.write_bytes(pack.read_bytes()[:-1] + b"\0")
    with pytest.raises(Unavailable, match=r"sequence 'a' is damaged.*fails its checksum"):
        registry.sequences.get("set", "a")


def test_deleting_frees_the_storage_and_the_kind(registry, add):
    add(example([[1]], "a"), example([[2]], "b"))
    registry.sequences.delete("set", "a")
    assert registry.sequences.get("set", "b").frames == [[2]]
    registry.sequences.delete("set", "b")
    assert stored_files(registry, "*.pack") == []
    assert add(example([[1, 2, 3]], "a")).added == 1
    registry.datasets.delete("set")
    assert stored_files(registry, "*.pack") == []
    with pytest.raises(NotFound):
        registry.datasets.get("set")


def test_an_upload_does_not_land_in_a_data_set_that_was_replaced_meanwhile(registry, add):
    def examples():
        yield example([[1]])
        registry.datasets.delete("set")
        registry.datasets.create("set")

    with pytest.raises(Conflict, match="replaced"):
        registry.sequences.add("set", examples())
    assert ids(registry) == []
