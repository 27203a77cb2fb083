import json
import struct
from datetime import datetime

import kaldi_native_io
import numpy as np
import pytest
from support.audio import speech
from support.damage import damaged_copies
from support.service_data import npy, zip_of
from support.uploads import described, htk, kaldi, npz, parquet, read, refusal, xlsx

from trellis_hmm.core.audio.decoding import decode_audio
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.reading.options import Target, UploadOptions
from trellis_hmm.core.formats.reading.roles import ColumnRoles

FRAMES = np.random.default_rng(0).normal(size=(12, 3)).astype(np.float32)
ARFF = """% a comment
@RELATION r
@attribute name string
@attribute frameTime numeric
@attribute 'f 1' real
@attribute mood {up,down}
@DATA
'it\\'s, a',0.00,1.5,up
'it\\'s, a',0.01,2.5,up
b,0.00,3,?
"""
TS = "# note\n@problemName p\n@dimensions 2\n@classLabel true Up b\n@data\n1,2,3:4,5,6:Up\n7:8:b\n"
JSONL = '{"id": "a", "label": 3, "weight": 2, "frames": [[1, 2.5]]}\n\n{"symbols": [0, 1]}\n'


def contents(files):
    return [example.content.tolist() for example in read(files)]


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "<f2", ">i2", "u1", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy_reads_back(dtype, order):
    array = np.asarray(np.abs(FRAMES) * 3, dtype, order=order)
    assert contents({"a.npy": npy(array)}) == [array.tolist()]


def test_npy_shapes():
    assert contents({"a.npy": npy(np.array([0, 2]))}) == [[0, 2]]
    assert contents({"a.npy": npy(np.array([0.5, 2]))}) == [[[0.5], [2]]]
    batch = FRAMES.reshape(2, 6, 3)
    assert contents({"a.npy": npy(batch)}) == batch.tolist()


def test_npz_keys_are_ids():
    examples = read({"a.npz": npz(u1=FRAMES, u2=FRAMES[:2]), "b.npz": npz(arr_0=FRAMES)})
    assert described(examples, "id") == [("u1",), ("u2",), ("b.npz",)]


@pytest.mark.parametrize(
    "array", [FRAMES[:8], FRAMES[[0, 1, 0, 0, 0, 0, *range(2, 8)]].reshape(2, 6, 3)]
)
def test_npz_with_lengths_and_labels(array):
    files = {"a.npz": npz(X=array, lengths=[2, 6], y=["up", "down"], speakers=[3, 4])}
    assert contents(files) == [FRAMES[:2].tolist(), FRAMES[2:8].tolist()]
    assert described(read(files), "label", "speaker") == [("up", "3"), ("down", "4")]


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("checksum", [False, True])
def test_htk_reads_back(order, compressed, checksum):
    frames = np.tile(FRAMES, (1000 if checksum and not compressed else 1, 1))
    (example,) = read({"a": htk(frames, order, compressed, checksum)})
    np.testing.assert_allclose(example.content, frames, atol=1e-4 * compressed)


def test_htk_symbols_reflections_and_waveforms():
    def file(kind, values, period=100000):
        return struct.pack(f">iihH{len(values)}h", len(values), period, 2, kind, *values)

    assert contents({"a": file(10, [1, 3])}) == [[1, 3]]
    assert contents({"a": file(5, [32767, 0])}) == [[[1], [0]]]
    samples = (speech(0.1) * 32768).astype(int)
    (example,) = read({"a": file(0, samples, period=226)})
    np.testing.assert_array_equal(decode_audio(example.content, 44100) * 32768, samples)


@pytest.mark.parametrize(
    ("writer", "options", "method"),
    [
        ("FloatMatrixWriter", "ark", None),
        ("DoubleMatrixWriter", "ark", None),
        ("FloatMatrixWriter", "ark,t", None),
        *[
            ("CompressedMatrixWriter", "ark", method)
            for method in ("kAutomaticMethod", "kSpeechFeature", "kTwoByteAuto", "kOneByteAuto")
        ],
    ],
)
def test_kaldi_archives_match_kaldis_reader(tmp_path, writer, options, method):
    path = tmp_path / "feats.ark"
    extra = [getattr(kaldi_native_io.CompressionMethod, method)] if method else []
    with getattr(kaldi_native_io, writer)(f"{options}:{path}") as archive:
        for key, frames in {"ü1": FRAMES, "u2": FRAMES[:1], "u3": FRAMES[3:8] * 50}.items():
            archive.write(key, frames.astype("f8" if "Double" in writer else "f4"), *extra)
    with kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}") as archive:
        expected = {key: frames.copy() for key, frames in archive}
    examples = read({"feats": path.read_bytes()})
    assert [example.description.id for example in examples] == list(expected)
    for example, frames in zip(examples, expected.values(), strict=True):
        np.testing.assert_allclose(example.content, frames, atol=5e-5)


def test_kaldi_text_may_be_mixed_with_binary_or_saved_by_an_editor():
    text = "a [ 1 2 ; 3 4 ]\r\n"
    assert contents({"a": text.encode() + kaldi(b=[[5, 6]])}) == [[[1, 2], [3, 4]], [[5, 6]]]
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le"):
        assert described(read({"a": text.encode(encoding)}), "id") == [("a",)]


@pytest.mark.parametrize("names", [("arr_0", "arr_1"), ("obs", "seq_lens")])
def test_npz_with_lengths_under_another_name(names):
    arrays, warnings = dict(zip(names, [[0, 1, 2, 1, 0], [3, 2]], strict=True)), []
    examples = read({"a.npz": npz(**arrays)}, warnings=warnings)
    assert [example.content.tolist() for example in examples] == [[0, 1, 2], [1, 0]]
    assert "read as `lengths`" in warnings[0]
    assert contents({"a.npz": npz(arr_0=[0, 1, 2], arr_1=[3, 2])}) == [[0, 1, 2], [3, 2]]


def test_a_column_of_integers_is_symbols_only_where_that_is_known():
    files, warnings = {"a.npz": npz(X=[[0], [1], [2]], lengths=[1, 2])}, []
    assert read(files, warnings=warnings)[0].kind == "frames"
    assert "if they are symbols" in warnings[0]
    assert read(files, options=UploadOptions(target=Target(1)))[0].kind == "frames"
    for known in ({"target": Target(None)}, {"columns": ColumnRoles(symbol="1")}):
        assert read(files, options=UploadOptions(**known))[1].content.tolist() == [1, 2]


def test_opensmiles_placeholders_are_no_id_and_no_label():
    head = "@attribute name string\n@attribute f numeric\n@attribute emotion unknown\n@data\n"
    examples = read({"a.arff": head + "'noname',1.5,unknown\n"}, label="sad")
    assert described(examples, "id", "label") == [("a.arff", "sad")]


def test_arff():
    assert contents({"a": ARFF}) == [[[1.5], [2.5]], [[3]]]
    assert described(read({"a": ARFF}), "id", "label") == [("it's, a", "up"), ("b", None)]


def test_ts():
    assert contents({"a": TS}) == [[[1, 4], [2, 5], [3, 6]], [[7, 8]]]
    assert described(read({"a": TS}), "id", "label") == [("a#1", "Up"), ("a#2", "b")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_lines(encoding):
    files = {"a": JSONL.encode(encoding)}
    assert contents(files) == [[[1, 2.5]], [0, 1]]
    assert described(read(files), "id", "label", "weight") == [("a", "3", 2), ("a#2", None, 1)]


@pytest.mark.parametrize(
    "document",
    [[[1, 2]], {"frames": [[1, 2]]}, [{"Frames": [[1, 2]]}], {"sequences": [{"frames": [[1, 2]]}]}],
)
def test_one_json_document(document):
    assert contents({"a.json": json.dumps(document, indent=2)}) == [[[1, 2]]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", npy(np.array([[1, np.inf]])), "a.npy: frame 0, column 1 is inf"),
        ("a.npy", npy(FRAMES)[:-4], "truncated"),
        ("a.npy", npy(FRAMES[:0]), "empty"),
        ("a.npy", npy(FRAMES * 1j), "real numbers"),
        ("a.npy", npy(np.array([-1, 2])), "position 0 is -1"),
        ("a.npz", npz(X=FRAMES, lengths=[5, 5]), "add up to 10"),
        ("a.npz", npz(X=FRAMES, y=[1, 2]), "for each of the 1 sequences"),
        ("a.htk", htk(FRAMES)[:-4], "calls for 156 bytes, but it has 152"),
        ("a.htk", htk(FRAMES, checksum=True)[:-2] + b"\0\0", "checksum"),
        ("a.ark", kaldi(u=FRAMES)[:-1], "entry 'u' is truncated"),
        ("a.ark", kaldi(u=FRAMES) + b"v PKL\x80\x04.", "entry 'v' is not a feature matrix"),
        ("a.ark", b"u \0BFV \4\1\0\0\0\0\0\0\0", "not a feature matrix"),
        ("a.ark", "u [\n 1 2\n 3 ]\n", "entry 'u', frame 1 has 1 values"),
        ("a.ark", "u [\n 1 inf ]\n", "entry 'u': frame 0, column 1 is inf"),
        ("a.ark", "u [\n 1 2\n", "closing ] is missing"),
        ("a.ark", "u [ ]\n", "empty"),
        ("a.arff", ARFF.replace("2.5", "inf"), "line 9, column 'f 1'"),
        ("a.arff", ARFF + "{0 c}", "line 11: sparse rows"),
        ("a.ts", TS + "1,2:3:b", "line 8: its dimensions hold from 1 to 2"),
        ("a.ts", TS + "1:x:b", "line 8: 'x' is not a number"),
        ("a.ts", TS + "1:b", "line 8 has 1 dimensions"),
        ("a.ts", TS + "1:2:3", "line 8 ends in '3'"),
        ("a.ts", "@timeStamps true\n@data\n(0,1)", "@timeStamps"),
        ("a.jsonl", JSONL + '{"frames": [[1], [1, 2]]}', "line 4: frame 1 has 2 values"),
        ("a.jsonl", JSONL + '{"frames": [[1, true]]}', "line 4: frame 0 has something other"),
        ("a.jsonl", JSONL + '{"frames": [[1e99]]}', "line 4: frame 0, column 0 is 1e"),
        ("a.jsonl", JSONL + '{"frames": [[1]], "frames": [[2]]}', "'frames' appears twice"),
        ("a.jsonl", JSONL + '{"frames": [[1]], "label": "\\ud800"}', "U+D800"),
        ("a.jsonl", JSONL + '{"frames": [[1]], "weight": -1}', "weight is '-1'"),
        ("a.jsonl", JSONL + '{"frames": ', "line 4, column 11 is not valid JSON"),
        ("a.jsonl", "[1, 2]\n[3, 4]\n", "line 1 must be an object"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_place(name, content, message):
    assert message in refusal({name: content})


@pytest.mark.parametrize(
    "content",
    [
        npy(FRAMES).replace(b"(12, 3), }" + b" " * 9, b"(12000000000, 3), }"),
        b"u \0BCM " + struct.pack("<ffii", 0, 1, 2**31 - 1, 2**31 - 1),
        "[" * 100_000,
    ],
    ids=["npy", "kaldi", "json"],
)
def test_a_vast_claim_is_refused_before_any_allocation(content):
    assert "over the limit" in refusal({"a": content}, TooLarge)


DATED = {"id": ["a", "a"], "day": [datetime(2024, 3, 1), datetime(2024, 3, 2)], "x": [0.5, 1.5]}
SAMPLES = {
    "a.npy": npy(FRAMES),
    "a.npz": npz(X=FRAMES, lengths=[5, 7], labels=["a", "b"]),
    "a.htk": htk(FRAMES),
    "b.htk": htk(FRAMES, "<", compressed=True),
    "a.ark": kaldi(u=FRAMES[:2], v=FRAMES[:1]) + b"w [\n 1 2\n 3 4 ]\n",
    "b.ark": b"u \0BCM " + struct.pack("<ffii4H", 0, 1, 9, 1, 0, 9, 99, 999) + bytes(range(9)),
    "a.csv": b'Title\n,id,label,time,x,y\n0,a,up,0,1.5,2\n1,a,up,1,3,4\n2,"b",down,0,5,6\n',
    "b.csv": "1,5;2\r\n3;4,5\r\n".encode("utf-16"),
    "c.csv": b'"Date","Time","x"\n"1",2023-12-30,11:00,1.5\n"2",2024-01-01,01:00,2\n',
    "a.parquet": parquet(DATED),
    "b.parquet": parquet(DATED, compression=None),
    "a.xlsx": xlsx(Sheet=[list(DATED), *zip(*DATED.values(), strict=True)]),
    "a.arff": ARFF.encode(),
    "a.ts": TS.encode(),
    "a.jsonl": JSONL.encode(),
    "a.zip": zip_of({"x/a.npy": npy(FRAMES), "labels.csv": "file,label\nx/a.npy,up\n"}),
    "labels.csv": b'file,label,weight\na.npy,"up",2\n',
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_bytes_give_valid_examples_or_a_refusal(name):
    siblings = {"a.npy": SAMPLES["a.npy"]} if name == "labels.csv" else {}
    n_refused = 0
    for copy in damaged_copies(SAMPLES[name], 300):
        try:
            examples = read({name: copy, **siblings}, warnings=[])
        except InvalidInput as error:
            n_refused += 1
            assert name in str(error)
        else:
            assert examples
            assert all(e.content.size and not np.isinf(e.content).any() for e in examples)
    assert n_refused
