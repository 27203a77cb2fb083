import csv
import io

import pytest
from praatio import textgrid

from trellis_hmm.core.formats.results.alignments import (
    Alignment,
    Interval,
    write_mlf,
    write_textgrid,
)
from trellis_hmm.core.formats.results.spreadsheets import write_csv

ALIGNMENT = Alignment(
    "x/a.wav",
    {
        "states": [
            Interval(0.1, 0.1 + 0.2, "s2"),
            Interval(0.3, 0.5, "s3"),
            Interval(0.6, 1, "s2"),
        ],
        "words": [Interval(0.1, 0.5, 'ä "b"'), Interval(0.6, 1, "7")],
    },
)


def test_mlf_has_htks_units_levels_and_escapes():
    assert write_mlf([ALIGNMENT, Alignment("b", {})]).splitlines() == [
        "#!MLF!#",
        '"*/x/a.lab"',
        '1000000 3000000 s2 "\\303\\244 \\"b\\""',
        "3000000 5000000 s3",
        '6000000 10000000 s2 "7"',
        ".",
        '"*/b.lab"',
        ".",
    ]


def test_praatio_reads_the_textgrid(tmp_path):
    path = tmp_path / "a.TextGrid"
    path.write_text(write_textgrid(ALIGNMENT), encoding="utf-8")
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=True, reportingMode="error")
    assert grid.tierNames == ("states", "words")
    assert [tuple(entry) for entry in grid.getTier("words").entries] == [
        (0, 0.1, ""),
        (0.1, 0.5, 'ä "b"'),
        (0.5, 0.6, ""),
        (0.6, 1, "7"),
    ]
    assert [entry.end for entry in grid.getTier("states").entries] == [0.1, 0.3, 0.5, 0.6, 1]


def test_csv_leaves_numbers_and_plain_text_alone():
    rows = [['a, "b"', -1.5, None], ["03-01", 2, 1e-30]]
    assert write_csv(["id", "x", "y"], rows) == 'id,x,y\r\n"a, ""b""",-1.5,\r\n03-01,2,1e-30\r\n'


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "\r=1", "a;=1", 'a;"=1']
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_starts_a_formula_whatever_the_list_separator(text, delimiter):
    written = io.StringIO(write_csv([text], [["x", text]]), newline="")
    cells = [cell for row in csv.reader(written, delimiter=delimiter) for cell in row]
    assert any("1" in cell for cell in cells)
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)
