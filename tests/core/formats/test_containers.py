import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zlib

import inflate64
import numpy as np
import pytest
from support.audio import encode, speech
from support.damage import damaged_copies
from support.service_data import npy, zip_of
from support.uploads import SAMPLES, described, kaldi, npz, read, refusal

from trellis_hmm.core.base.limits import MIB, Limits
from trellis_hmm.core.errors import InvalidInput, TooLarge

WAV = encode(speech(0.05))
CORPUS = {"c/müde/a.wav": WAV, "c/гнев/b.wav": WAV, "c/labels.csv": b"file,speaker\na,1\nb,2\n"}
COMPRESSORS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}


def tar_of(files, format=tarfile.PAX_FORMAT):
    """A member's content is its bytes, or its type and the name that it links to."""
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode="w", format=format) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, tuple):
                (entry.type, entry.linkname), content = content, b""
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return output.getvalue()


def deflate64_zip(name, content, size=None):
    deflater = inflate64.Deflater()
    packed = deflater.deflate(content) + deflater.flush()
    sizes = (zlib.crc32(content), len(packed), size or len(content), len(name), 0)
    common = struct.pack("<HHHIIIIHH", 21, 0, 9, 0, *sizes)
    member = b"PK\3\4" + common + name.encode() + packed
    directory = b"PK\1\2\x15\0" + common + bytes(14) + name.encode()
    end = struct.pack("<4s4HIIH", b"PK\5\6", 0, 0, 1, 1, len(directory), len(member), 0)
    return member + directory + end


@pytest.mark.parametrize("format", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT, tarfile.USTAR_FORMAT])
@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS.values()])
def test_a_tar_reads_as_a_zip_does(format, compress):
    files = {"./": (tarfile.DIRTYPE, ""), "c/._a.wav": b"\0", **CORPUS}
    examples = read({"corpus": compress(tar_of(files, format))})
    assert described(examples, "id", "label", "speaker") == [
        ("müde/a.wav", "müde", "1"),
        ("гнев/b.wav", "гнев", "2"),
    ]
    assert examples[0].content.encoded == WAV


def test_a_hard_link_stands_for_an_earlier_member():
    examples = read({"a.tar": tar_of({"a.wav": WAV, "b.wav": (tarfile.LNKTYPE, "a.wav")})})
    assert [example.content.encoded for example in examples] == [WAV, WAV]


@pytest.mark.parametrize("suffix", COMPRESSORS)
@pytest.mark.parametrize("zipped", [False, True])
def test_single_files_may_be_compressed(suffix, zipped):
    plain = {
        "a.csv": b"x,y\n1,2\n3,4\n",
        "b.ark": kaldi(u=[[5, 6]]),
        "c.npz": npz(k=np.ones((1, 2))),
        "labels.csv": b"file,label\nu,y\nk,z\n" + f"a.csv{suffix},x\n".encode(),
    }
    files = {name + suffix: COMPRESSORS[suffix](content) for name, content in plain.items()}
    examples = read({"a.zip": zip_of(files)} if zipped else files)
    assert described(examples, "id", "label") == [(f"a.csv{suffix}", "x"), ("u", "y"), ("k", "z")]
    assert examples[0].content.tolist() == [[1, 2], [3, 4]]


def test_windows_large_zips_are_read():
    examples = read({"a.zip": (SAMPLES / "r15_deflate64.zip").read_bytes()})
    assert [(e.description.label, e.content.seconds) for e in examples] == [
        ("müde", 0.3),
        ("гнев", 0.3),
    ]
    frames = np.random.default_rng(0).integers(0, 9, (20_000, 3)).astype(float)
    for name, content in {"a.npy": npy(frames), "a.ark": kaldi(u=frames)}.items():
        (example,) = read({"a.zip": deflate64_zip(name, content)})
        np.testing.assert_array_equal(example.content, frames)


@pytest.mark.parametrize(
    ("code_page", "labels"),
    [
        ("cp866", ["гнев", "грусть"]),
        ("cp866", ["Да", "нет"]),
        ("cp437", ["müde", "Ärger"]),
        ("cp850", ["irritação", "glæde", "rød"]),
        ("cp932", ["怒り", "悲しみ", "表情"]),
        ("gb2312", ["愤怒", "中性"]),
        ("euc_kr", ["분노", "슬픔"]),
    ],
)
def test_names_in_a_code_page_are_decoded_with_a_warning(code_page, labels):
    names = {chr(65 + i) * len(x.encode(code_page)): x for i, x in enumerate(labels)}
    raw = zip_of({f"{stand_in}/a.wav": WAV for stand_in in names})
    for stand_in, label in names.items():
        raw = raw.replace(f"{stand_in}/a.wav".encode(), f"{label}/a.wav".encode(code_page))
    warnings = []
    assert described(read({"a.zip": raw}, warnings=warnings), "label") == [(x,) for x in labels]
    assert f"read as {code_page}" in warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tar_of({"../a.wav": WAV}), "leads outside"),
        (tar_of({"/a.wav": WAV}), "leads outside"),
        (tar_of({"x/" * 40 + "a.wav": WAV}), "levels of nesting"),
        (tar_of({"a.wav": (tarfile.SYMTYPE, "b.wav"), "b.wav": WAV}), "never followed"),
        (tar_of({"a.wav": (tarfile.LNKTYPE, "elsewhere.wav")}), "never followed"),
        (tar_of({"a.wav": (tarfile.FIFOTYPE, "")}), "not an ordinary file"),
        (tar_of({"x" * 99_999: WAV}), "a header is too long"),
        (tar_of({"a.wav": WAV, "b.wav": WAV})[:2560], "truncated or damaged"),
        (tar_of({"a.wav": WAV, "b.wav": WAV}).replace(b"b.wav", b"c.wav"), "truncated or damaged"),
        (tar_of({"a.wav": WAV}) * 2, "truncated or damaged"),
        (tar_of({"a.wav": WAV, "b.tar": tar_of({"b.wav": WAV})}), "archive inside another"),
        (gzip.compress(tar_of({"a.wav": WAV}))[:-9], "truncated or damaged"),
        (gzip.compress(WAV)[:-9], "truncated or damaged"),
        (deflate64_zip("a.wav", WAV + bytes(MIB), size=len(WAV)), "checksum is wrong"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_trusted_is_refused(content, message):
    assert message in refusal({"upload": content})


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("limit", "value"), [("files", 2), ("inflated_bytes", 3000), ("file_bytes", 999)]
)
def test_the_limits_hold_for_a_tar(compress, limit, value):
    files = {"a.tar": compress(tar_of(CORPUS))}
    assert limit.upper() in refusal(files, TooLarge, limits=Limits(**{limit: value}))


@pytest.mark.parametrize("kind", ["gzip", "tar.gz", "gzip in a zip", "deflate64"])
def test_a_bomb_is_refused(kind):
    zeros = bytes(34 * MIB)
    bomb = {
        "gzip": lambda: gzip.compress(zeros),
        "tar.gz": lambda: gzip.compress(tar_of({"a.wav": zeros})),
        "gzip in a zip": lambda: zip_of({"a.csv.gz": gzip.compress(zeros)}),
        "deflate64": lambda: deflate64_zip("a.wav", bytes(99), size=len(zeros)),
    }[kind]()
    assert "INFLATION" in refusal({"upload": bomb}, TooLarge)


@pytest.mark.parametrize("kind", ["tar", "deflate64", "code page", *COMPRESSORS])
def test_damaged_copies_are_read_whole_or_refused(kind):
    raw = {
        "tar": tar_of(CORPUS),
        "deflate64": (SAMPLES / "r15_deflate64.zip").read_bytes(),
        "code page": (SAMPLES / "s09_windows_cp866_names.zip").read_bytes(),
    }.get(kind) or COMPRESSORS[kind](tar_of(CORPUS))
    n_refused = 0
    for copy in damaged_copies(raw, 80):
        try:
            assert len(read({"upload": copy}, warnings=[])) == 2
        except InvalidInput:
            n_refused += 1
    assert n_refused
