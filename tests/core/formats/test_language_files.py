import math

import pytest
from support.damage import damaged_copies

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.language.arpa import read_arpa
from trellis_hmm.core.formats.language.lexicons import read_lexicon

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


@pytest.mark.parametrize("text", [CMU, HTK])
def test_both_layouts_give_the_same_lexicon(text):
    read = ("R", "IY1", "D"), ("R", "EH1", "D")
    assert read_lexicon(text) == {"READ": read, "'EM": (("AH0", "M"),)}


def test_a_word_without_phones_is_placed():
    with pytest.raises(InvalidInput, match="line 2: 'two' has no phones"):
        read_lexicon("one w ah n\ntwo\n")
