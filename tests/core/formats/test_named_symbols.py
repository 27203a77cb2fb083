"""Symbols and known states by name, in tables, JSON and FASTA."""

import io

import numpy as np
import pandas as pd
import pytest

from trellis_hmm.core import HMM
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.reading.options import Target, UploadOptions
from trellis_hmm.core.formats.reading.roles import ColumnRoles
from trellis_hmm.core.formats.uploads.examples import read_uploads


def read(name, text, target=None, **roles):
    options = UploadOptions(columns=ColumnRoles(**roles) if roles else None, target=target)
    uploads = [Upload(name, io.BytesIO(text if isinstance(text, bytes) else text.encode()))]
    return list(read_uploads(uploads, limits=UNLIMITED, warn=lambda _: None, options=options))


def spelt(examples):
    words = {e.description.id: Named(e.alphabet, e.content).spelt() for e in examples}
    return {id_: " ".join(word or "_" for word in each) for id_, each in words.items()}


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("t.csv", "id,symbol\na,A\na,C\nb,NA\nb,-\nb,\nb,7\n", {"a": "A C", "b": "_ - _ 7"}),
        ("t.csv", "symbol\nup\ndown\nup\n", {"t.csv": "up down up"}),
        ("t.jsonl", '{"id": "a", "symbols": ["x", null, "NA"]}', {"a": "x _ NA"}),
        ("t.fasta", ">a one\nAC\nGT\n\n>b\r\nttgaN\r\n", {"a": "A C G T", "b": "T T G A _"}),
        ("t.txt", ">p\nMNKLEXQWERT*\n", {"p": "M N K L E _ Q W E R T *"}),
    ],
)
def test_symbols_keep_their_names(name, text, expected):
    assert spelt(read(name, text)) == expected


def test_roles_name_the_symbols_and_the_states():
    table = "visit,event,mood\nv1,home,1.0\nv1,cart,\nv2,home,NA\n"
    first, second = examples = read("t.csv", table, id="visit", symbol="event", state="mood")
    assert spelt(examples) == {"v1": "home cart", "v2": "home"}
    assert (first.states.spelt(), second.states) == (["1", None], None)
    [frames] = read("t.csv", "x,on,y\n1,0,2\n3,1,4\n", state="on")
    assert (frames.columns, frames.states.spelt()) == (("x", "y"), ["0", "1"])


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("t.csv", "visit_id,event\nv,home\nv,cart\n", "no rows of numbers; if a column holds symb"),
        ("t.csv", "id,event\n1,home\n1,cart\n", "if a column holds symbols, name it"),
        ("t.fa", "ACGT\n", "line 1: a FASTA record begins"),
        ("t.fa", ">a\n>b\nAC\n", "record 'a' has no letters"),
        ("t.fa", ">a\nAC\nG7\n", "line 3: '7' is no base"),
        ("t.jsonl", '{"symbols": ["a", 1]}', "other than a string at position 1"),
        ("t.jsonl", '{"symbols": ["a", ""]}', "not text of 1 to 200"),
        ("t.jsonl", '{"symbols": [0, 1], "states": ["a"]}', "each of 2 frames"),
        ("t.jsonl", '{"symbols": [0], "states": [[1]]}', "state 0 is neither"),
    ],
)
def test_faults_are_named(name, text, fault):
    with pytest.raises(InvalidInput, match=fault):
        read(name, text)


def test_a_model_keeps_its_alphabet_and_reads_by_it(tmp_path):
    HMM(1).fit([list("GGT"), list("AGGGT")]).save(tmp_path / "m")
    model = HMM.load(tmp_path / "m")
    assert model.alphabet_ == ["A", "G", "T"]
    assert model.score([["T"]]) == pytest.approx(-1.386294)  # 2 of 8
    assert set(model.sample(50)[0]) <= set("AGT")
    with pytest.warns(UserWarning, match="outside the model's alphabet, read as missing: 'C'"):
        assert model.score([list("TC")]) == pytest.approx(model.score([["T"]]))
    for strange in ([0, 1], ["a", "g"]):
        with pytest.raises(InvalidInput, match="the model's alphabet is 'A'"):
            model.score([strange])
    with pytest.raises(InvalidInput, match="the model takes numbers"):
        HMM(1).fit([[0, 1, 1]]).score([["A"]])


@pytest.mark.parametrize("header", ["visit_id,event", "date,event"])
def test_where_symbols_are_expected_the_only_words_are_taken(header):
    rows = "2024-03-01,home\n2024-03-01,cart\n"
    assert [*spelt(read("t.csv", f"{header}\n{rows}", Target(None))).values()] == ["home cart"]
    for doubtful in (rows, "v,home\nv,cart\n", "id,page,event\nv,a,home\nv,b,cart\n"):
        with pytest.raises(InvalidInput):
            read("t.csv", doubtful, Target(None))


def test_a_workbook_may_hold_nothing_but_words():
    book = io.BytesIO()
    pd.DataFrame({"Event": ["home", "cart"]}).to_excel(book, index=False)
    assert spelt(read("t.xlsx", book.getvalue(), symbol="event")) == {"t.xlsx": "home cart"}


def test_one_column_of_words_is_a_stack():
    words = ["sun", None, "rain", "sun", "sun"]
    column, expected = pd.Series(words), np.log(0.25 * 0.75**3)
    for X in (words, np.array(words), column, column.astype("category"), column.to_frame("sky")):
        model = HMM(1).fit(X, [2, 3])
        assert model.score(X) == pytest.approx(expected, abs=0.01)
        assert model.predict(X).shape == (5,)
    with pytest.raises(FileNotFoundError):
        HMM(1).fit(["lost.csv", "lost.csv"])
