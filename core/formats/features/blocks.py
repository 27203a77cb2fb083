"""A table of any format as its first rows, to judge it by, and blocks of Arrow columns."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.delimited import LONGEST_LINE, Row, split_rows
from trellis_hmm.core.formats.reading.files import File

SAMPLE_ROWS = 60
BLOCK_CELLS = 500_000
_BLOCK_BYTES = 8 * MIB


@dataclass(frozen=True)
class Table:
    file: File
    header: list[str] | None
    sample: list[Row]
    unit: str = "line"  # what messages call a row
    delimiter: str | None = None
    gaps_divide: bool = False  # whether a blank line begins a new sequence

    @cached_property
    def width(self) -> int:
        """Less the empty columns that trailing delimiters make."""
        header = self.header or [""] * len(self.sample[0].cells)
        width = len(header)
        while width > 1 and not header[width - 1].strip() and not any(self.cells(width - 1)):
            width -= 1
        return width

    @cached_property
    def names(self) -> list[str]:
        """Empty for a column without one."""
        return [" ".join(name.split()) for name in self.header or [""] * self.width][: self.width]

    def cells(self, column: int) -> list[str]:
        """Those of the sample."""
        return [row.cells[column].strip() if column < len(row.cells) else "" for row in self.sample]

    def column(self, column: int) -> str:
        """For messages."""
        return f"column {quote(self.names[column]) if self.names[column] else column + 1}"

    def place(self, line: int) -> str:
        return f"{self.file.where}, {self.unit} {line}"


class Block(NamedTuple):
    lines: Ints
    columns: list[pa.Array]  # text, unless the format has types

    def text(self, column: int) -> pa.Array:
        return pc.utf8_trim_whitespace(self.columns[column].cast(pa.string()).fill_null(""))

    def without(self, row: list[str]) -> "Block":
        """Less the rows that read as `row`."""
        same = np.ones(len(self.lines), bool)
        for column, cell in enumerate(row):
            same &= pc.equal(self.text(column), cell).to_numpy(zero_copy_only=False)
            if not same.any():
                return self
        return Block(self.lines[~same], [cells.filter(~same) for cells in self.columns])


def without_later_comments(raw: bytes) -> bytes:
    """Their lines stay, empty. "#7" may be an id, and is no comment."""
    return re.sub(rb"(?m)\n#+( [^\n]*)?$", b"\n", b"\n" + raw)[1:] if b"#" in raw else raw


def blocks_of_text(raw: bytes, delimiter: str, table: Table) -> Iterator[Block]:
    """Arrow parses the text while each line is a whole row, quoted in the usual way.

    It is laxer than the `csv` module and does not count lines, so that takes over from there.
    """
    line = table.sample[0].line
    for span in _spans(raw, line):
        columns = _parse(raw[span], delimiter, table)
        if columns is None:
            rest = "\n" * (line - 1) + without_later_comments(raw[span.start :]).decode()
            yield from blocks_of_rows(split_rows(rest, delimiter, table.file.where, line), table)
            return
        lines = np.arange(line, line + len(columns[0]))
        yield Block(lines, columns).without([""] * table.width)
        line += len(lines)


def blocks_of_rows(rows: Iterable[Row], table: Table) -> Iterator[Block]:
    lines: list[int] = []
    kept: list[list[str]] = []
    width = table.width
    for line, cells in rows:
        if len(cells) < width or any(map(str.strip, cells[width:])):
            yield from [_block(lines, kept)] if kept else []  # which may hold an earlier fault
            raise InvalidInput(
                f"{table.place(line)} has {len(cells)} cells, but the "
                f"{'header' if table.header else 'first row'} has {width}"
            )
        lines.append(line)
        kept.append(cells[:width])
        if len(kept) * width >= BLOCK_CELLS:
            yield _block(lines, kept)
            lines, kept = [], []
    if kept:
        yield _block(lines, kept)


def _block(lines: list[int], rows: list[list[str]]) -> Block:
    columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
    return Block(np.array(lines), columns)


def _spans(raw: bytes, first_line: int) -> Iterator[slice]:
    start = 0
    for _ in range(first_line - 1):
        start = raw.index(b"\n", start) + 1
    while start < len(raw):
        end = raw.find(b"\n", start + _BLOCK_BYTES) + 1 or len(raw)
        yield slice(start, end)
        start = end


def _parse(raw: bytes, delimiter: str, table: Table) -> list[pa.Array] | None:
    raw = without_later_comments(raw)
    if delimiter == " ":
        raw = _with_single_spaces(raw)
    if _has_long_line(raw) or (b'"' in raw and not _is_plainly_quoted(raw, delimiter)):
        return None
    names = [str(index) for index in range(max(table.width, len(table.sample[0].cells)))]
    try:
        parsed = csv.read_csv(
            pa.BufferReader(raw),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(raw) + 1),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in parsed.columns
    ]
    spare = (pc.utf8_trim_whitespace(cells) for cells in columns[table.width :])
    is_wider = any(pc.any(pc.not_equal(cells, "")).as_py() for cells in spare)
    return None if is_wider else columns[: table.width]


def _has_long_line(raw: bytes) -> bool:
    step = LONGEST_LINE // 2
    return any(raw.find(b"\n", at, at + step) < 0 for at in range(0, len(raw) - step, step))


def _is_plainly_quoted(raw: bytes, delimiter: str) -> bool:
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"{delimiter}\n]*)'
    whole = pa.array([raw], pa.large_binary())
    return bool(pc.match_substring_regex(whole, rf"^(?:{cell}[{delimiter}\n])*{cell}$")[0].as_py())


def _with_single_spaces(raw: bytes) -> bytes:
    codes = np.frombuffer(raw.replace(b"\t", b" ").lstrip(b" ") + b" ", np.uint8)
    is_spare = (codes[:-1] == ord(" ")) & ((codes[1:] == ord(" ")) | (codes[1:] == ord("\n")))
    return bytes(codes[:-1][~is_spare]).replace(b"\n ", b"\n")
