"""Equal samples are equal content in any file, also where an earlier release stored them."""

import numpy as np
import pytest
from support.audio import encode, speech
from support.uploads import SAMPLES, read

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.caveats import about_duplicates, about_overlap
from trellis_hmm.core.evaluation.protocols import OwnSplit
from trellis_hmm.core.registry.datasets.survey import survey_dataset
from trellis_hmm.core.registry.models.card import Card, Seen
from trellis_hmm.core.registry.storage.blobs import digest_of

VOICE = (speech(0.3) * 2**15).astype(np.int16)
TRAIN = read({"a.wav": encode(VOICE), "slow.wav": encode(VOICE, 8000)}, split="train")
TEST = read({"a.flac": encode(VOICE, 16000, "FLAC"), "b.wav": encode(VOICE[::-1])}, split="test")


def as_released(examples):
    """Without the digest of their samples."""
    return [
        Example(
            e.description, AudioFile(e.content.encoded, e.content.sample_rate, e.content.seconds)
        )
        for e in examples
    ]


def card_of(digests):
    return Card(origin="trained", trained_on=[Seen(digest, None) for digest in digests])


def assert_one_pair(entries):
    assert "a.wav = a.flac" in about_duplicates(entries)[0]
    assert len({entry.digest for entry in entries}) == 3
    (fold,) = OwnSplit(kind="split").divide(entries, 0)
    assert [entries[index].description.id for index in fold.train] == ["slow.wav"]


def test_the_library_finds_equal_samples():
    assert_one_pair(InMemorySource(TRAIN + TEST).entries)
    sides = InMemorySource(TRAIN).entries, InMemorySource(TEST).entries
    assert about_overlap([sides])[0].endswith("too good: 'a.flac'")


@pytest.mark.parametrize("first", [TRAIN, as_released(TRAIN)], ids=["new", "released"])
def test_a_data_set_finds_equal_samples(registry, first):
    registry.datasets.create("d")
    assert registry.sequences.add("d", first).warnings == []
    assert registry.sequences.add("d", TEST).warnings == [
        "Some sequences have the same content: 'a.flac' equals 'a.wav'."
    ]
    assert survey_dataset(registry.database, "d").n_copies == 1
    assert_one_pair(registry.datasets.snapshot("d").entries)


def test_a_card_that_knows_only_files_still_warns_of_overlap(registry):
    registry.datasets.create("d")
    registry.sequences.add("d", as_released(TRAIN + TEST))
    registry.datasets.remeasure("d")
    trained_on = card_of(digest_of(e.content.encoded) for e in TRAIN).training_entries
    for split, names in {"train": "'a.wav', 'slow.wav'", "test": "'a.flac'"}.items():
        (warning,) = about_overlap([(trained_on, registry.datasets.snapshot("d", split).entries)])
        assert warning.endswith(f"too good: {names}")


def test_what_was_stored_short_gets_its_length_and_new_features(registry):
    chained = (SAMPLES / "s17_chained.opus").read_bytes()
    (example,) = read({"a.opus": chained})
    rate = example.content.sample_rate
    registry.datasets.create("d")
    registry.sequences.add("d", [Example(Description("a"), AudioFile(chained, rate, 0.5))])
    front_end, stale = Mfcc(sample_rate=16000), np.ones((3, 63), np.float32)
    before = registry.datasets.snapshot("d")
    before._remember(before._cache_blob(before._items[0], front_end), stale)
    assert len(before.load(0, front_end)) == 3
    registry.datasets.remeasure("d")
    assert registry.datasets.get("d").seconds == 1
    assert len(registry.datasets.snapshot("d").load(0, front_end)) > 90


def test_what_would_be_refused_today_stays_usable(registry):
    joined = encode(speech(0.5), 16000, "mp4") * 2
    registry.datasets.create("d")
    registry.sequences.add("d", [Example(Description("a"), AudioFile(joined, 16000, 0.512))])
    registry.datasets.remeasure("d")
    assert len(registry.datasets.snapshot("d").load(0, Mfcc(sample_rate=16000))) > 40
