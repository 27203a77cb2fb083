"""Parquet files and Excel workbooks."""

import io
import zipfile
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.damage import damaged_copies
from support.service_data import zip_of
from support.uploads import described, parquet, read, refusal, xlsx

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.errors import InvalidInput, TooLarge

SHEET = "xl/worksheets/sheet1.xml"
FRAME = pd.DataFrame(
    {
        "id": ["a", "a", "b"],
        "label": pd.Categorical(["x", "x", "y"]),
        "speaker": [3, 3, 4],
        "f": [0.1, 1e-7, -3.5],
        "on": [True, False, True],
    },
    index=pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-01"]),
)


def saved(frame, suffix):
    file = io.BytesIO()
    (frame.to_parquet if suffix == "parquet" else frame.to_excel)(file)
    return file.getvalue()


def parts_of(workbook):
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(old, new):
    parts = parts_of(xlsx(Sheet=[["x"], [1], [2]]))
    assert old in parts[SHEET]
    return zip_of(parts | {SHEET: parts[SHEET].replace(old, new)})


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
@pytest.mark.parametrize("index", [None, "Date"])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_what_pandas_saves_reads_back(suffix, index, is_zipped):
    files = {f"a.{suffix}": saved(FRAME.rename_axis(index), suffix)}
    examples = read({"a.zip": zip_of(files)} if is_zipped else files)
    assert described(examples, "id", "label", "speaker") == [("a", "x", "3"), ("b", "y", "4")]
    assert [e.content.tolist() for e in examples] == [[[0.1, 1], [1e-7, 0]], [[-3.5, 1]]]
    assert (examples[0].columns, examples[0].times) == (("f", "on"), ["2024-03-01", "2024-03-02"])


@pytest.mark.parametrize(
    "options", [{}, {"use_dictionary": False, "column_encoding": {"id": "DELTA_BYTE_ARRAY"}}]
)
def test_parquets_types_and_encodings(options):
    columns = {
        "id": ["a", "a"],
        "when": pa.array([2 * 10**9, 10**9], pa.timestamp("ns", "Asia/Tokyo")),
        "price": [Decimal("1.250"), Decimal("8.400")],
        "wait": pa.array([1500, 250], pa.duration("ms")),
        "level": pa.array(np.array([1, 2], np.float16)),
    }
    warnings = []
    (example,) = read({"a": parquet(columns, row_group_size=1, **options)}, warnings=warnings)
    assert example.content.tolist() == [[8.4, 0.25, 2], [1.25, 1.5, 1]]
    assert example.times[0] == "1970-01-01 09:00:01+0900"
    assert len(warnings) == 1


def test_the_first_sheet_of_numbers_is_read_wherever_its_table_lies():
    rows = [["Results"], [], [None, "Day", "x"], [None, datetime(2024, 3, 1, 9), 1.5]]
    rows[0].insert(0, None)
    warnings = []
    (example,) = read({"a.xlsx": xlsx(Notes=[["Hello"]], A=rows, B=[[1]])}, warnings=warnings)
    assert (example.content.tolist(), example.times) == ([[1.5]], ["2024-03-01 09:00:00"])
    assert warnings == ["a.xlsx: only the sheet 'A' is read, and not 'B'"]


def test_a_sheet_is_read_past_the_size_that_it_claims():
    workbook = edited(b"<sheetViews>", b'<dimension ref="A1:A2"/><sheetViews>')
    assert read({"a.xlsx": workbook})[0].content.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("name", "content", "fault"),
    [
        ("a.parquet", parquet({"x": [1.5, np.inf]}), "row 2, column 'x': 'inf'"),
        ("a.parquet", parquet({"x": [[1.5]], "n": [1]}), "lists and records are not read"),
        ("a.parquet", parquet({"x": pa.array([], pa.int8())}), "no rows"),
        ("a.parquet", b"x\n1\n", "is not a Parquet file"),
        ("a.xlsx", xlsx(A=[["x"], [1], ["#DIV/0!"]]), "row 3, column 'x': '#DIV/0!'"),
        ("a.xlsx", edited(b'<row r="3"', b'<row r="2000000000"'), "more rows than a sheet can"),
        ("a.xlsx", zip_of({"a.txt": "1"}), "is not an Excel workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_refused_with_its_place(name, content, fault):
    assert fault in refusal({name: content})


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
@pytest.mark.parametrize(
    "limit", ["frames", "dimensions", "sequences", "inflated_bytes", "file_bytes"]
)
def test_limits_hold(suffix, limit):
    files = {f"a.{suffix}": saved(FRAME, suffix)}
    assert limit.upper() in refusal(files, TooLarge, limits=Limits(**{limit: 1}))


def test_a_few_bytes_cannot_stand_for_vast_columns():
    one_long_id = pa.DictionaryArray.from_arrays(np.zeros(1000, np.int32), ["a" * 10**5])
    for columns in ({"x": np.zeros(5_000_000, np.int8)}, {"id": one_long_id, "x": np.ones(1000)}):
        files = {"a.parquet": parquet(columns, store_schema=False)}
        assert "INFLATION" in refusal(files, TooLarge)


def test_a_few_cells_cannot_stand_for_a_vast_sheet():
    rows = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (n, n) for n in range(4, 400))
    workbook = edited(b"</sheetData>", rows + b"</sheetData>")
    assert "INFLATION" in refusal({"a.xlsx": workbook}, TooLarge)


@pytest.mark.parametrize("part", [SHEET, "xl/workbook.xml", "xl/styles.xml"])
def test_damage_inside_a_sound_zip_gives_valid_examples_or_a_refusal(part):
    parts, n_refused = parts_of(saved(FRAME, "xlsx")), 0
    for copy in damaged_copies(parts[part], 60):
        try:
            examples = read({"a.xlsx": zip_of(parts | {part: copy})}, warnings=[])
        except InvalidInput as error:
            n_refused += 1
            assert "a.xlsx" in str(error)
        else:
            assert all(np.isfinite(example.content).all() for example in examples)
    assert n_refused
