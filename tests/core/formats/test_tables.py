import io

import numpy as np
import pytest
from support.uploads import described, read, refusal

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import TooLarge
from trellis_hmm.core.formats.features import blocks

FRAMES = [[1.5, -2.25], [0.125, 4.0], [1e-5, 6.5]]
BARE = "1.5,-2.25\n0.125,4.0\n1e-05,6.5\n"
CLEAN = "é1,é2\n" + BARE
LONG = "id,label,speaker,x,y\na,up,03,1.5,2\na,up,03,3,4\nb,down,3,5,6.5\n"


def german(table):
    return table.replace(",", ";").replace(".", ",")


def contents(examples):
    return [example.content.tolist() for example in examples]


@pytest.mark.parametrize("table", [BARE, CLEAN], ids=["bare", "header"])
@pytest.mark.parametrize(
    "save",
    [
        *(lambda t, c=code: t.encode(c) for code in ("utf-8-sig", "utf-16", "utf-16-le")),
        *(lambda t, d=mark: t.replace(",", d) for mark in (",", ";", "\t", "|", "  ", ", ")),
        *(lambda t, e=end: t.replace("\n", e) for end in ("\r\n", "\r", "\n\n", "\n,\n", ",\n")),
        german,
        lambda t: german(t).replace(";", "\t"),
        lambda t: german(t).replace(";", " "),
        lambda t: "sep=;\n" + german(t),
        lambda t: "Recording\n\n" + t,
        lambda t: "Recording 7,\n" + t,
        lambda t: "# made in 2020, by hand\n" + t + "# end\n",
        lambda t: t.replace("-2", "\u22122"),
        lambda t: t.replace("4", "\uff14"),
        lambda t: "".join('"' + '","'.join(german(x).split(";")) + '"\n' for x in t.split()),
    ],
)
def test_a_table_is_read_however_it_was_saved(table, save):
    examples = read({"a.csv": save(table)})
    assert contents(examples) == [FRAMES]
    assert described(examples, "id") == [("a.csv",)]


@pytest.mark.parametrize("header", [",x,y", "Unnamed: 0,x,y", ",0,1", "Time (s),x,y", "frame,1,2"])
def test_an_index_column_is_no_feature(header):
    rows = [f"{index},{row}" for index, row in enumerate(BARE.split())]
    assert contents(read({"a.csv": "\n".join([header, *rows])}, warnings=[])) == [FRAMES]


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        german(LONG),
        LONG.replace("id,label,speaker", "Sequence ID,Class,SPEAKER"),
        LONG.replace("x,y", "0,1"),
        "Exported,2020\n" + LONG,
        "# " + LONG,
        LONG.replace("b,", "id,label,speaker,x,y\nb,"),
        ",id,label,speaker,x,y\n0,a,up,03,1.5,2\n1,a,up,03,3,4\n2,b,down,3,5,6.5\n",
    ],
)
def test_a_long_table_is_split_by_id(table):
    examples = read({"a.csv": table})
    assert contents(examples) == [[[1.5, 2], [3, 4]], [[5, 6.5]]]
    assert described(examples, "id", "label", "speaker") == [("a", "up", "03"), ("b", "down", "3")]


@pytest.mark.parametrize("name", ["#1", "#a", "%a", "1a", "03-01-05", "Smith, J", "start"])
def test_an_odd_id_is_still_an_id(name):
    examples = read({"a.csv": f"id;x\n{name};1\n{name};2\nb;3\n"})
    assert described(examples, "id") == [(name,), ("b",)]
    assert contents(examples) == [[[1], [2]], [[3]]]


def test_opensmile_starts_a_sequence_when_time_goes_back():
    table = "name;frameTime;f[1]\n'unknown';0.00;1\n'unknown';0.01;2\n'unknown';0.00;3\n'a b';0;4\n"
    examples = read({"a.csv": table})
    assert described(examples, "id") == [("a.csv#1",), ("a.csv#2",), ("a b",)]
    assert contents(examples) == [[[1], [2]], [[3]], [[4]]]


@pytest.mark.parametrize("header", ["name;frameTime;f\n", ""])
def test_opensmile_gives_its_last_frames_one_time(header):
    rows = "".join(f"'unknown';0.0{time}0000;{value}\n" for value, time in enumerate("01220122"))
    assert contents(read({"a.csv": header + rows})) == [[[0], [1], [2], [3]], [[4], [5], [6], [7]]]


def test_opensmiles_python_layout():
    row = "a.wav,0 days 00:00:00.0{0}0000,0 days 00:00:00.0{0}5000,{0}.5\n"
    table = "file,start,end,loudness\n" + row.format(1) + row.format(2)
    (example,) = read({"a.csv": table}, warnings=[])
    assert (example.content.tolist(), example.times[1]) == (
        [[1.5], [2.5]],
        "0 days 00:00:00.020000",
    )


@pytest.mark.parametrize(
    ("table", "names", "frames"),
    [
        ('"id" "label" "f"\n"1" "a" "x" 0.5\n"2" "a" "x" 1.5\n', ("f",), [[0.5], [1.5]]),
        ('"x"\n"1" 0.5\n"2" 1.5\n', ("x",), [[0.5], [1.5]]),
        ("x\ty\n1\t5\t6\n2\t7\t8\n", ("x", "y"), [[5, 6], [7, 8]]),
        ('"","x"\n"1",0.5\n"2",1.5\n', ("x",), [[0.5], [1.5]]),
        ('"x","y"\n"2024-03-02",1,2\n"2024-03-03",3,4\n', ("x", "y"), [[1, 2], [3, 4]]),
        (",x\n2024-03-01,1\n2024-03-02,2\n", ("x",), [[1], [2]]),
        ("0,1\n0.5,1.5\n", None, [[0.5, 1.5]]),
        ("Title\nPrice,Low,\nTicker,A,\nDate,,\n" + "2024-03-01,1,\n" * 4, ("Low",), [[1]] * 4),
        (",x,y\n,mean,mean\n0,1,2\n", ("x", "y"), [[1, 2]]),
        ("2024-03-01,1\n2024-03-02,2\n", None, [[1], [2]]),
        ("Price,Open,Low\nTicker,A,A\nDate,,\n2024-03-01,1,2\n", ("Open", "Low"), [[1, 2]]),
        (
            "Price,Low,Low,High\nTicker,A,B,A\nDate,,,\n2024-03-01,1,2,3\n",
            ("Low A", "Low B", "High A"),
            [[1, 2, 3]],
        ),
    ],
)
def test_the_layouts_of_r_pandas_and_yfinance(table, names, frames):
    (example,) = read({"a.txt": table}, warnings=[])
    assert (example.columns, example.content.tolist()) == (names, frames)


@pytest.mark.parametrize("odd_row", ['"b",  "1.5"', "b,1.5,,", "# note\nb,1.5", '"b\n",1.5'])
def test_lines_are_counted_across_blocks_and_odd_rows(monkeypatch, odd_row):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 50)
    table = "id,x\n" + "a,0.5\n\n" * 70 + f"{odd_row}\n" + "c,2.5\n" * 30
    assert contents(read({"a.csv": table})) == [[[0.5]] * 70, [[1.5]], [[2.5]] * 30]
    last = table.count("\n") + 1
    assert f"line {last}, column 'x': 'oh'" in refusal({"a.csv": table + "c,oh\n"})


def test_a_table_past_a_limit_is_not_read_to_its_end(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 50)
    table = "x\n" + "0.5\n" * 100 + "oh\n"
    assert "line 14: 13 frames" in refusal({"a.csv": table}, TooLarge, limits=Limits(frames=9))


def test_a_column_of_symbols_is_discrete():
    (example,) = read({"a.csv": "symbol\n0\n2\n1\n"})
    assert (example.kind, example.content.tolist()) == ("symbols", [0, 2, 1])


@pytest.mark.parametrize(
    ("table", "shapes", "warning"),
    [
        ("0,1\n" + BARE, [(3, 2)], "pandas' column numbers"),
        ("0,1\n2,3\n", [(2, 2)], "may number the columns"),
        ("trial,x\n1,0.5\n1,0.6\n2,0.7\n2,0.8\n", [(4, 2)], "rising whole numbers"),
        ("id,x\na,1\nb,2\na,3\n", [(2, 1), (1, 1)], "lie apart"),
        ("id,x\n1,1\n2,2\n", [(1, 1), (1, 1)], "every row is a sequence"),
        ("id,note,x\na,fine,1\na,good,2\n", [(2, 1)], "not taken as features: 'note'"),
        ("ticker,x\nABC,1\nABC,2\n", [(2, 1)], "not taken as features: 'ticker'"),
        ("id,label_id,time_sec,x\na,1,0,5\na,1,0.1,6\n", [(2, 1)], "'label_id', 'time_sec'"),
        ("year,count\n1900,13\n1901,9\n", [(2, 1)], "not taken as features: 'year'"),
        ("time,T,RH\n0,19.25,47\n1,19.75,51\n", [(2, 2)], "not taken as features: 'time'"),
        ("unix,date,x\n9,2024-03-01,1\n99,2024-03-02,2\n", [(2, 1)], "features: 'unix'"),
        ("date,shop,x\n2024-03-01,1,5\n2024-03-01,2,6\n", [(2, 2)], "'date' mostly repeats"),
        ("t,T,Tmin\n0,19,7\n1,20,8\n", [(2, 2)], "not taken as features: 't'"),
        ("seconds,x\n5,1\n2,1\n9,1\n", [(3, 2)], "their names suggest times: 'seconds'"),
        ("visit_id,x\n7,1\n7,2\n9,3\n", [(2, 1), (1, 1)], "'visit_id' is read as the id"),
        ("id,weight,hr\na,70,60\na,70,61\n", [(2, 1)], '{"weight": null}'),
        ("x;y\n1.250;3\n920;6\n", [(2, 2)], "may mark thousands"),
        ("x\ty\n8.400\t3\n920\t6\n", [(2, 2)], "may mark thousands"),
        ("1 2\n3 4\n\n5 6\n\n\n7 8\n", [(2, 2), (1, 2), (1, 2)], "line 3: blank lines divide"),
        ("1 2\n3 4\n# note\n5 6\n", [(3, 2)], "line 3: lines without values are skipped"),
        ("x\n1\n2\n\n3\n", [(3, 1)], "line 4: lines without values are skipped"),
        ("100,200\n0.5,0.25\n0.75,0.5\n", [(3, 2)], "unlike the others"),
        ("400.5,401\n3,2\n1,5\n", [(3, 2)], "unlike the others"),
    ],
)
def test_a_judgement_is_announced(table, shapes, warning):
    warnings = []
    assert [e.content.shape for e in read({"a.csv": table}, warnings=warnings)] == shapes
    assert len(warnings) == 1
    assert warning in warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x,y\n", "no rows of numbers"),
        ("x,y\n1,2\n3,inf\n", "line 3, column 'y': 'inf' is not a finite number"),
        ("1,2\n#DIV/0!,4\n", "line 2, column 1: '#DIV/0!'"),
        ("1,2\n3,1e999\n", "line 2, column 2: '1e999'"),
        ("1,2\n3,1_0\n", "line 2, column 2: '1_0'"),
        ("1.5,abc,2\n1,2,3\n4,5,6\n", "line 1, column 2: 'abc'"),
        ('x,y\n1,2\n"3"4,5\n', "line 3: a quotation mark"),
        ("kind,x\n" + "a,1\n" * 70 + "b,2\n", "column 'kind' holds text"),
        ("x,y\n1,2\n3\n", "line 3 has 1 cells, but the header has 2"),
        ("1,2\n3,4,5\n6,7,8\n", "line 2 has 3 cells, but the first row has 2"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1"),
        ("x\n1,5\n2,5\n", "two columns or one number"),
        ("0,05\n2,5\n", "two columns or one number"),
        ("x\ty\n1,234\t5\n2,500\t6\n", "decimals or thousands"),
        ("x;y\n1,5;2\n1.250;3\n", "one decimal mark"),
        ("x;y\n1.234,5;2\n1,5;3\n", "without thousands separators"),
        ("id,x,y\na,1 Hz,2\na,2 Hz,3\n", "'1 Hz' is not a finite number"),
        ("trial,x\na,1\nb,2\n", "column 'trial' holds text"),
        ("a,1,2\nb,3,4\n", "no header says what it is"),
        ("x,,y\n1,2,3\n4,5,6\n", "column 2 holds values but has no name"),
        ("label,x\nup,1\ndown,2\n", "line 3: column 'label' is read as the label, but changes"),
        (LONG + "Total,,,9.5,12.5\n", "'Total', looks like a summary"),
        (LONG.replace("down", "down\0"), "line 4: label holds the control character"),
        ("date,x\n2024-03-01,1\nSum,1\n", "'Sum', looks like a summary"),
        ("id,x\na,1\n,2\n", "line 3: the id is empty"),
        ("id,time,x\na,1,5\na,0,6\n", "line 3: column 'time' goes back"),
        ("file,label,speaker\na.wav,up,3\n", "name it labels.csv"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_place(table, message):
    assert message in refusal({"a.csv": table})


@pytest.mark.parametrize("limit", ["frames", "dimensions"])
def test_limits_hold(limit):
    assert limit.upper() in refusal({"a.csv": CLEAN}, TooLarge, limits=Limits(**{limit: 1}))


@pytest.mark.parametrize("seed", range(30))
def test_what_numpy_writes_reads_back(seed):
    rng, output = np.random.default_rng(seed), io.StringIO()
    frames = rng.normal(size=rng.choice([1, 2, 3, 90], 2)) * 10.0 ** rng.integers(-9, 9)
    delimiter = rng.choice([",", ";", "\t", " "])
    header = delimiter.join(f"f{i}" for i in range(frames.shape[1])) * rng.integers(2)
    comments = rng.choice(["", "# "])
    np.savetxt(output, frames, delimiter=delimiter, header=header, comments=comments)
    assert contents(read({"a.txt": output.getvalue()})) == [frames.tolist()]
