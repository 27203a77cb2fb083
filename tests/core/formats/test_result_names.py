from pathlib import PurePosixPath

import numpy as np

from trellis_hmm.core.formats.results.alignments import Alignment, write_mlf
from trellis_hmm.core.formats.results.names import textgrid_paths
from trellis_hmm.core.formats.results.times import write_times


def test_an_mlf_names_each_sequence_differently():
    ids = ["batch.npy#1", "batch.npy#2", "a.wav", "a.flac", "v1.0/b.wav", "c", "c"]
    stems = ["batch#1", "batch#2", "a.wav", "a.flac", "v1.0/b", "c", "c-2"]
    lines = write_mlf([Alignment(name, {}) for name in ids]).splitlines()
    assert lines[1::2] == [f'"*/{stem}.lab"' for stem in stems]


def test_any_ids_give_distinct_paths_inside_the_folder():
    random, pieces = np.random.default_rng(0), ["a", "A", "..", "/", "\\", ".wav", "-2", "#1", ":"]
    ids = ["".join(random.choice(pieces, random.integers(1, 5))) for _ in range(2000)]
    paths = textgrid_paths([*ids, "é" * 400])
    assert len({PurePosixPath(path.lower()) for path in paths}) == len(paths)
    for path in map(PurePosixPath, paths):
        assert not path.is_absolute() and ".." not in path.parts and len(path.name.encode()) < 255


def test_a_textgrid_spans_the_recording():
    word = {"word": "yes", "start_seconds": 0.5, "end_seconds": 1.0}
    result = {"id": "a", "words": ["yes"], "segments": [word], "seconds": 3.25}
    assert write_times([result], "textgrid").count("xmax = 3.25") == 3
