import gzip
import io
import math
import zipfile

import pytest
from support.damage import damaged_copies

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.language.arpa import read_arpa
from trellis_hmm.core.formats.language.files import read_language_file
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.formats.reading.files import File, Reading, Upload

ARPA = """\
Made by hand.

\\data\\
ngram 1=4
ngram 2=2
ngram 3=1

\\1-grams:
-99\t<s>\t-0.3
-0.5\tyes\t-0.2
-0.6\tno
-0.4\t</s>

\\2-grams:
-0.1\t<s> yes\t-0.1
-0.2\tyes no

\\3-grams:
-0.05\t<s> yes no

\\end\\
"""
CMU = ";;; a comment\nREAD  R IY1 D\nREAD(2)  R EH1 D # past\n'EM  AH0 M\n"
HTK = "READ [read] 0.7 R IY1 D sp\nread R EH1 D sp\n\\'EM AH0 M\nSENT-END [] sil\n"
KALDI = "!SIL 1.0 SIL\nREAD 1 R IY1 D #1\nREAD 1e-05 R EH1 D\n'EM 1.0 AH0 M\n"
MFA = "READ\t0.99\t0.14\t1.0\t1\tR IY1 D\nREAD\t1\t0\t2.31\t0.9\tR EH1 D\n'EM\tAH0 M\n"


def test_arpa_is_read_in_nats():
    grams = read_arpa("\ufeff" + ARPA.replace("\n", "\r\n"))
    assert len(grams) == 7
    assert grams["yes",] == pytest.approx((math.log(10**-0.5), math.log(10**-0.2)))
    assert grams["yes", "no"] == pytest.approx((math.log(10**-0.2), 0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ngram 3=1", "ngram 4=1", "line 6: the order is 4"),
        ("ngram 2=2", "ngram 2=3", "announces 3 2-grams, but holds 2"),
        ("-0.6", "nan", "line 11: 'nan' is not a logarithm"),
        ("-0.2\tyes no", "-0.2\tyes maybe", "line 16: 'maybe' is not among"),
        ("\\end\\", "", "cut short"),
    ],
)
def test_a_fault_in_arpa_is_placed(old, new, message):
    with pytest.raises(InvalidInput, match=message):
        read_arpa(ARPA.replace(old, new))


def test_damaged_arpa_is_refused_or_finite():
    n_refused = 0
    for raw in damaged_copies(ARPA.encode(), 500):
        try:
            grams = read_arpa(raw.decode(errors="replace"))
        except InvalidInput:
            n_refused += 1
        else:
            assert all(-300 < p <= 0 and abs(backoff) < 300 for p, backoff in grams.values())
    assert 250 < n_refused < 500


@pytest.mark.parametrize("text", [CMU, HTK, KALDI, MFA])
def test_every_layout_gives_the_same_lexicon(text):
    read = ("R", "IY1", "D"), ("R", "EH1", "D")
    assert read_lexicon(text) == {"READ": read, "'EM": (("AH0", "M"),)}


def test_a_word_without_phones_is_placed():
    with pytest.raises(InvalidInput, match="line 2: 'two' has no phones"):
        read_lexicon("one w ah n\ntwo\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"caf\303\251 k a f \303\251", {"café": "k a f é"}),
        (r"m\374de m y d", {"müde": "m y d"}),
        ('"NEW YORK" [NY] 0.5 n y\n\'a\' a\n"\\"b" b', {"NEW YORK": "n y", "a": "a", '"b': "b"}),
        ("'n' n\n'tis t' i z\n\"QUOTE k", {"'n'": "n", "'tis": "t' i z", '"QUOTE': "k"}),
        ("new york\tn y\nold 0.5\to", {"new york": "n y", "old": "o"}),
        ("red r\\ E d\nîn 1 n\ncând k 1 n d", {"red": "r\\ E d", "în": "1 n", "când": "k 1 n d"}),
        ("în 1 1 n\ncând 0.5 k 1 n d", {"în": "1 n", "când": "k 1 n d"}),
    ],
)
def test_words_and_phones_are_read_as_their_tools_read_them(text, expected):
    assert {word: " ".join(phones) for word, [phones] in read_lexicon(text).items()} == expected


def uploaded(raw, kind="lexicon", encoding=None, **limits):
    warnings = []
    file, reading = (
        File.of(Upload("f", io.BytesIO(raw))),
        Reading(Limits(**limits), warnings.append),
    )
    return *read_language_file(file, kind, reading, encoding), warnings


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda raw: zipped({"LICENSE": "Use it.", "etc/a.dic": raw})]
)
def test_a_file_is_unpacked_and_decoded(encoding, pack):
    text, summary, warnings = uploaded(pack("déjà d e\r\nvu v y\r\nvu v u\r\n".encode(encoding)))
    assert list(read_lexicon(text)) == ["déjà", "vu"]
    assert (summary.n_words, summary.n_pronunciations, summary.phones) == (2, 3, list("deuvy"))
    assert len(warnings) == (encoding == "cp1252")


def test_another_encoding_can_be_stated():
    raw = "привет p r i\n".encode("cp1251")
    assert uploaded(raw, encoding="cp1251")[0] == "привет p r i\n"
    for encoding, message in [(None, "cannot be told"), ("utf-8", "not in"), ("zip", "not an enc")]:
        with pytest.raises(InvalidInput, match=message):
            uploaded(raw, encoding=encoding)


def test_a_language_model_is_summarised():
    summary = uploaded(gzip.compress(ARPA.encode()), "language_model")[1]
    assert (summary.n_words, summary.n_grams) == (2, [4, 2, 1])


def test_the_wrong_file_is_noticed():
    assert "may not be a lexicon" in uploaded(b"<eps> 0\none 1\ntwo 2\n")[2][0]
    for raw, message in [
        (ARPA.encode(), "is a language model"),
        (b"one,W AH N\ntwo,T UW\n", "words such as 'one,W'"),
        (b"\0\1\2\3" * 9, "is not text"),
        (CMU.encode().replace(b"\n", b" ")[14:30] * 99, "line breaks lost"),
        (zipped({"a.dict": CMU, "b.dict": CMU}), "holds 'a.dict', 'b.dict'"),
    ]:
        with pytest.raises(InvalidInput, match=message):
            uploaded(raw)
    with pytest.raises(TooLarge, match="LANGUAGE_BYTES"):
        uploaded(gzip.compress(b"a b\n" * 10_000), language_bytes=1000)


@pytest.mark.parametrize("raw", [HTK.encode(), MFA.encode("utf-16"), gzip.compress(CMU.encode())])
def test_a_damaged_lexicon_is_refused_or_reads_again(raw):
    n_refused = 0
    for copy in damaged_copies(raw, 300):
        try:
            text, summary, _ = uploaded(copy)
        except InvalidInput:
            n_refused += 1
        else:
            assert len(read_lexicon(text.encode().decode())) == summary.n_words > 0
    assert n_refused > 30
