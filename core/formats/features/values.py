"""A table's features as numbers, with a decimal point or comma but never a guess between them."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import Block, Table
from trellis_hmm.core.formats.features.columns import Columns
from trellis_hmm.core.formats.reading.files import Reading
from trellis_hmm.core.formats.reading.numbers import (
    are_gaps,
    is_number,
    to_floats,
    to_floats_leniently,
)


@dataclass
class _Mark:
    """What the numbers show about the point, or about the comma."""

    character: str
    is_decimal: bool = False  # some number rules out that it marks thousands
    is_padded: bool = False  # as in 8.400 beside 920
    line: int = 0  # where it was first seen

    def note(self, cells: pa.Array, lines: Ints) -> None:
        if self.line and self.is_decimal:
            return
        has_mark = pc.and_(pc.match_substring(cells, self.character), pc.not_equal(cells, "."))
        if marked := cells.filter(has_mark):
            self.line = self.line or int(lines[pc.index(has_mark, True).as_py()])
            thousands = rf"^\s*[-+]?[1-9]\d{{0,2}}[{self.character}]\d{{3}}\s*$"
            self.is_decimal |= not pc.all(pc.match_substring_regex(marked, thousands)).as_py()
            self.is_padded |= len(marked) < len(cells) and pc.any(pc.ends_with(marked, "0")).as_py()


class ValueReader:
    """Reads a table's blocks, and holds all of them to one decimal mark."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self._table, self._columns = table, columns
        self._point, self._comma = _Mark("."), _Mark(",", is_decimal=table.delimiter == ";")

    def read(self, block: Block) -> Floats:
        features = self._columns.features
        values: Floats = np.array([self._read_column(block, column) for column in features]).T
        if (is_odd := ~np.isfinite(values)).any():
            for index in np.flatnonzero(is_odd.any(axis=0)):
                is_odd[:, index] &= ~are_gaps(block.text(features[index]))
            for row, index in np.argwhere(is_odd):
                values[row, index] = self._read_odd_cell(block, row, features[index])
        return values

    def finish(self, reading: Reading) -> None:
        """Point out marks that might be separating thousands."""
        table, point, comma = self._table, self._point, self._comma
        if comma.line and point.line:
            raise InvalidInput(
                f"{table.place(comma.line)} has a comma in a number and {table.unit} {point.line} "
                "a point; use one decimal mark and no thousands separators"
            )
        if comma.line and not comma.is_decimal:
            raise InvalidInput(
                f"{table.place(comma.line)}: the commas in the numbers could mark decimals or "
                "thousands; write decimal points and no thousands separators"
            )
        if point.line and not point.is_decimal and (table.delimiter == ";" or point.is_padded):
            reading.warn_once(
                table.place(point.line),
                "the points in the numbers are read as decimal points, but may mark thousands; "
                "if they do, save the table without thousands separators",
            )

    def _read_column(self, block: Block, column: int) -> Floats:
        cells = block.columns[column]
        if pa.types.is_string(cells.type):
            self._point.note(cells, block.lines)
        if (values := to_floats(cells)) is not None:
            return values
        self._comma.note(cells, block.lines)
        return to_floats_leniently(block.text(column))

    def _read_odd_cell(self, block: Block, row: int, column: int) -> float:
        """Digits of other scripts are read; anything else that Arrow could not read is a fault."""
        cell = str(block.columns[column][row].cast(pa.string()).as_py() or "").strip()
        if is_number(cell):
            value = float(cell.replace(",", ".").replace("\u2212", "-"))
            if np.isfinite(value):
                return value
        fault = f"{quote(cell)} is not a finite number"
        if self._columns.are_symbols:
            fault += ", as the symbols in the first rows are"
        elif re.fullmatch(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?", cell):
            fault += "; save it without thousands separators"
        place = self._table.place(block.lines[row])
        raise InvalidInput(f"{place}, {self._table.column(column)}: {fault}")
