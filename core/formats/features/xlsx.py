"""Excel workbooks: the first visible sheet that holds numbers, as it was last calculated."""

import io
from collections.abc import Iterator
from datetime import datetime, time
from itertools import chain, islice
from typing import Any

from openpyxl import load_workbook

from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import SAMPLE_ROWS, Table, blocks_of_rows
from trellis_hmm.core.formats.features.headers import split_header
from trellis_hmm.core.formats.features.rows import read_rows
from trellis_hmm.core.formats.features.unpacking import CELL_BYTES, Unpacked, reporting_damage
from trellis_hmm.core.formats.reading.archives import list_zip
from trellis_hmm.core.formats.reading.delimited import Row
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.reading.numbers import is_number

XLSX_SUFFIXES = (".xlsx", ".xlsm")

_KIND = "an Excel workbook"
_MOST_ROWS = 2**20  # Excel's own limit


def read_xlsx(file: File, reading: Reading) -> Iterator[Example]:
    stream, unpacked = io.BytesIO(file.read(reading.limits)), Unpacked(file, reading)
    parts = list_zip(stream, file.where, reading)  # which holds it to the limits on zips
    reading.limits.check("file_bytes", sum(part.size for part in parts), f"{file.where}, unpacked")
    with reporting_damage(file, _KIND):
        workbook = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    filled, worded = [], []
    for sheet in sheets:
        rows = _rows(sheet, file, unpacked)
        sample = list(islice(rows, SAMPLE_ROWS))
        if any(is_number(cell) for row in sample for cell in row.cells):
            filled.append((sheet.title, sample, rows))
        elif len(sample) > 1:  # It may hold named symbols.
            worded.append((sheet.title, sample, rows))
    if not (filled or worded):
        raise InvalidInput(f"{file.where} holds no rows of numbers")
    (title, sample, rows), *others = filled or worded
    if others:
        reading.warn_once(
            file.where,
            f"only the sheet {quote(title)} is read, and not {named(other[0] for other in others)}",
        )
    rows = _as_rectangle(sample, rows)
    header, body = split_header(list(islice(rows, len(sample))), file.where, reading)
    table = Table(file, header, body, unit="row")
    return read_rows(table, blocks_of_rows(chain(body, rows), table), reading)


def _rows(sheet: Any, file: File, unpacked: Unpacked) -> Iterator[Row]:
    """Those that hold anything."""
    sheet.reset_dimensions()  # Some programs state them wrongly, which would cut the sheet short.
    with reporting_damage(file, _KIND):
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _MOST_ROWS:
                raise ValueError("it has more rows than a sheet can")
            cells = list(map(_as_text, values))
            unpacked.add(CELL_BYTES * len(cells) + sum(map(len, cells)))
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield Row(number, cells)


def _as_rectangle(sample: list[Row], rows: Iterator[Row]) -> Iterator[Row]:
    """Rows of one width, less the empty columns to the left of the table."""
    width = max(len(row.cells) for row in sample)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell.strip()) for row in sample)
    for number, cells in chain(sample, rows):
        is_in_margin = any(map(str.strip, cells[:margin]))
        padded = cells + [""] * (width - len(cells))
        yield Row(number, padded if is_in_margin else padded[margin:])


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else str(value)
