import gzip
import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from support.audio import encode, speech
from support.service_data import npy, zip_of
from support.uploads import SAMPLES, described, kaldi, npz, read, refusal, uploads_of

from trellis_hmm.core.base.limits import DEFAULT_LIMITS, MIB, Limits
from trellis_hmm.core.errors import TooLarge
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.uploads.examples import read_uploads

WAV = encode(speech(0.1))
NPY = npy(np.ones((3, 2)))


def test_files_are_recognised_by_content_and_kept_in_order():
    files = {"b.mp3": WAV, "a.wav": NPY, "c": "1,2\n3,4\n", "d.csv": kaldi(u=[[1]])}
    examples = read(files, label=" x ", speaker="03", split="Train")
    assert [example.kind for example in examples] == ["audio", "frames", "frames", "frames"]
    assert described(examples, "id") == [("b.mp3",), ("a.wav",), ("c",), ("u",)]
    assert set(described(examples, "label", "speaker", "split")) == {("x", "03", "train")}
    assert examples[0].content.encoded == WAV


@pytest.mark.parametrize("container", ["NIST", "AU", "MP3", "FLAC", "HTK", "MAT5", "webm"])
def test_audio_is_not_mistaken_for_another_format(container):
    (example,) = read({"clip": encode(speech(0.5), 16000, container)})
    assert example.content.seconds == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("prefix", ["", "corpus/", "./", "Downloads\\corpus\\"])
def test_folders_give_labels_and_clutter_is_skipped(prefix):
    files = {
        f"{prefix}angry/a.wav": WAV,
        f"{prefix}angry/": b"",
        f"{prefix}sad\\b.wav": WAV,
        f"{prefix}sad/Thumbs.db": b"\0",
        f"{prefix}.DS_Store": b"\0",
        "__MACOSX/angry/._a.wav": b"\0",
        "README.txt": "1 2 3",
    }
    assert described(read({"a.zip": zip_of(files)}), "id", "label") == [
        ("angry/a.wav", "angry"),
        ("sad/b.wav", "sad"),
    ]


def test_a_lone_folder_is_the_label_unless_one_is_given():
    files = {"a.zip": zip_of({"corpus/angry/a.wav": WAV})}
    assert described(read(files), "id", "label") == [("angry/a.wav", "angry")]
    assert described(read(files, label="cross"), "id", "label") == [("a.wav", "cross")]


def test_names_from_macos_are_decoded_and_composed():
    name = "a\u0308rger".encode()
    raw = zip_of({"x" * len(name) + "/a.wav": WAV}).replace(b"x" * len(name), name)
    assert described(read({"a.zip": raw}), "label") == [("ärger",)]


def test_other_files_in_a_zip_are_skipped_with_a_warning():
    warnings = []
    files = {"a.wav": WAV, "notes.txt": "Recorded in 2020.", "info.json": '{"year": 2020}'}
    assert len(read({"a.zip": zip_of(files)}, warnings=warnings)) == 1
    assert warnings == ["a.zip: skipped, as neither audio nor features: 'notes.txt', 'info.json'"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no audio or feature file"),
        ({"good.wav": WAV, "bad.wav": b""}, "bad.wav is empty (0 bytes); the minimum is 25 ms"),
        ({"a.zip": zip_of({"x/bad.wav": b"\0" * 99})}, "a.zip: x/bad.wav is in no known format"),
        ({"a.zip": zip_of({"README": "hello"})}, "a.zip holds no audio or feature file"),
        ({"a.zip": zip_of({"../a.wav": WAV})}, "'../a.wav' leads outside"),
        ({"a.zip": zip_of({"x\\..\\..\\a.wav": WAV})}, "leads outside"),
        ({"a.zip": zip_of({"x/" * 40 + "a.wav": WAV})}, "levels of nesting"),
        ({"a.zip": zip_of({"/a.wav": WAV})}, "leads outside"),
        ({"a.zip": zip_of({"a.wav": WAV})[:-30]}, "truncated or damaged"),
        ({"a.zip": zip_of({"a.wav": WAV}, zipfile.ZIP_BZIP2)}, "zip it with Deflate"),
        ({"a.zip": zip_of({"b.zip": zip_of({"a.wav": WAV})})}, "zip inside a zip"),
        ({"a.zip": zip_of({"a.wav": WAV, "wav.scp": "a cat a.wav |"})}, "never followed"),
        ({"feats": "utt1 raw.ark:12\n"}, "never followed"),
        ({"a.npy": pickle.dumps([1])}, "pickle"),
        ({"a.npy": npy(np.array([[1], [1, 2]], object))}, "pickled"),
        ({"a.npz": npz(a=np.array([{}]))}, "pickled"),
        ({"a.7z": b"7z\xbc\xaf\x27\x1c" + bytes(99)}, "other than zip or tar"),
        ({"a.gz": gzip.compress(gzip.compress(WAV))}, "archive inside another"),
        ({"a.mat": (SAMPLES / "s19_matlab_v4.mat").read_bytes()}, "MATLAB"),
        ({"a.wav": (SAMPLES / "r19_git_lfs_pointer.wav").read_bytes()}, "Git LFS"),
        ({"a.ods": zip_of({"xl/workbook.xml": "<a/>"})}, "save it as .xlsx or CSV"),
        ({"a.mat": b"MATLAB 5.0 MAT-file, Platform: x" + bytes(200)}, "MATLAB"),
        ({"a\0.wav": WAV}, "control character"),
    ],
)
def test_refusals_name_the_file_and_the_cause(files, message):
    assert message in refusal(files)


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("files", 2),
        ("sequences", 2),
        ("upload_bytes", 100),
        ("inflated_bytes", 300),
        ("file_bytes", 100),
        ("frames", 2),
        ("dimensions", 1),
    ],
)
def test_each_limit_is_named_when_passed(limit, value):
    files = {"a.zip": zip_of({f"{name}.npy": NPY for name in "abc"})}
    assert limit.upper() in refusal(files, TooLarge, limits=Limits(**{limit: value}))


def test_archives_within_archives_share_one_limit():
    inner = npz(a=np.zeros((100, 10)))
    files = {"a.zip": zip_of({"a.npz": inner, "b.npz": inner})}
    assert "b.npz" in refusal(files, TooLarge, limits=Limits(inflated_bytes=12_000))


def test_a_bomb_is_refused_before_it_is_inflated():
    assert "INFLATION" in refusal({"a.zip": zip_of({"a.wav": bytes(33 * MIB)})}, TooLarge)


@pytest.mark.parametrize("layout", ["files", "archive"])
def test_memory_holds_one_sequence_at_a_time(layout):
    matrices = {f"u{i}": np.ones((1000, 60), np.float32) for i in range(100)}
    files = {key: npy(matrix) for key, matrix in matrices.items()}
    uploads = uploads_of(
        {"a.zip": zip_of(files if layout == "files" else {"a": kaldi(**matrices)})}
    )
    tracemalloc.start()
    count = sum(1 for _ in read_uploads(uploads, limits=DEFAULT_LIMITS, warn=pytest.fail))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100
    assert peak < 3 * MIB


@pytest.mark.parametrize("layout", ["batch", "stacked"])
def test_a_large_array_is_read_one_sequence_at_a_time(layout):
    batch, file = np.random.default_rng(0).random((200, 500, 20)), io.BytesIO()
    if layout == "batch":
        np.savez(file, batch)
    else:
        np.savez(file, X=batch.reshape(-1, 20), lengths=[500] * 200)
    tracemalloc.start()
    found = read_uploads([Upload("large.npz", file)], limits=DEFAULT_LIMITS, warn=pytest.fail)
    same = [np.array_equal(e.content, array) for e, array in zip(found, batch, strict=True)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert all(same)
    assert peak < batch.nbytes / 10


def test_every_problem_is_reported_and_the_rest_is_read():
    problems = []
    files = {"a.zip": zip_of({"a.wav": b"", "b.wav": WAV, "c.npy": NPY[:-9]}), "d.wav": b"\0"}
    examples = read(files | {"e.wav": WAV}, on_problem=problems.append)
    assert described(examples, "id") == [("b.wav",), ("e.wav",)]
    for problem, place in zip(problems, ["a.zip: a.wav", "a.zip: c.npy", "d.wav"], strict=True):
        assert str(problem).startswith(place)


def test_a_limit_on_the_whole_request_is_one_problem_and_ends_the_reading():
    problems = []
    files = {"a.zip": zip_of({f"{name}.npy": NPY for name in "abcd"}), "e.npy": NPY}
    assert len(read(files, Limits(sequences=2), on_problem=problems.append)) == 2
    assert [type(problem) for problem in problems] == [TooLarge]
