"""Gather a table's rows into sequences: one for the file, or one for each id."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Description, Example, as_frames, as_symbols
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.columns import Columns, assign_columns
from trellis_hmm.core.formats.reading.delimited import Row
from trellis_hmm.core.formats.reading.descriptions import Fields, clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.reading.numbers import NumberReader, is_number

_UNNAMED = "unknown"  # what openSMILE calls a recording by default
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


class Table(NamedTuple):
    header: list[str] | None
    sample: list[Row]  # the first of `rows`
    rows: Iterable[Row]
    expect_commas: bool = False  # as decimal marks


@dataclass
class _Sequence:
    id: str
    values: "array[float]" = field(default_factory=lambda: array("d"))
    fields: Fields = field(default_factory=dict)
    described_by: list[str] = field(default_factory=list)  # the cells last read into `fields`
    time: float = -math.inf


def read_rows(table: Table, file: File, reading: Reading) -> Iterator[Example]:
    columns = assign_columns(table.header, table.sample, file.where, reading)
    sequences = _gather(table, columns, file.where, reading)
    width = len(columns.features)
    if len(sequences) > 1 and all(len(sequence.values) == width for sequence in sequences):
        reading.warn_once(file.where, "no id repeats, so every row is a sequence of one frame")
    if (
        len(sequences) > 1
        and len(sequences[-1].values) == width
        and sequences[-1].id.lower() in _SUMMARIES
    ):
        raise InvalidInput(
            f"{file.where}: the last row, {quote(sequences[-1].id)}, looks like a summary of the "
            "others; remove it, or give it another id"
        )
    for number, sequence in enumerate(sequences, 1):
        name, where = sequence.id, f"{file.where}, sequence {quote(sequence.id)}"
        if name in ("", _UNNAMED):
            name, where = file.id, file.where
            if len(sequences) > 1:
                name, where = f"{name}#{number}", f"{where}, sequence {number}"
        values = np.frombuffer(sequence.values)
        if columns.are_symbols:
            content: Values = as_symbols(values, where, reading.limits)
        else:
            content = as_frames(values.reshape(-1, width), where, reading.limits)
            if columns.id is None and _starts_with_counter(content):
                reading.warn_once(
                    where,
                    "the first feature column holds rising whole numbers; if it numbers the "
                    "frames or the sequences, name it `frame` or `id` in a header",
                )
        yield Example(Description(name, **sequence.fields), content)


def _gather(table: Table, columns: Columns, where: str, reading: Reading) -> list[_Sequence]:
    names = [columns.names[i] for i in columns.features]
    numbers = NumberReader(names, where, expect_commas=table.expect_commas)
    sequences: list[_Sequence] = []
    latest: dict[str, _Sequence] = {}
    most_values = reading.limits.frames * len(names)
    for line, cells in table.rows:
        if cells == table.header and (columns.id is not None or columns.time_restarts):
            continue  # files joined end to end
        place = f"{where}, line {line}"
        if len(cells) != columns.width:
            _check_width(cells, columns, place, has_header=table.header is not None)
        name = "" if columns.id is None else _read_id(cells[columns.id], place)
        time = math.nan if columns.time is None else _read_time(cells[columns.time])
        sequence = latest.get(name)
        if sequence is None or (columns.time_restarts and time <= sequence.time):
            sequence = latest[name] = _Sequence(name)
            sequences.append(sequence)
            reading.limits.check("sequences", len(sequences), where)
        elif time < sequence.time:
            raise InvalidInput(
                f"{place}: column {columns.names[columns.time or 0]} goes back from "
                f"{sequence.time:g} to {time:g}; sort the rows, or give each sequence its own `id`"
            )
        elif columns.time is None and sequence is not sequences[-1]:
            reading.warn_once(where, "rows with one id lie apart; they are joined in file order")
        sequence.time = time
        _describe(sequence, cells, columns, place)
        sequence.values.extend(numbers.read([cells[i] for i in columns.features], line))
        if len(sequence.values) > most_values:
            reading.limits.check("frames", len(sequence.values) // len(names), place)
    numbers.finish()
    return sequences


def _check_width(cells: list[str], columns: Columns, where: str, *, has_header: bool) -> None:
    if len(cells) < columns.width or any(map(str.strip, cells[columns.width :])):
        raise InvalidInput(
            f"{where} has {len(cells)} cells, but the {'header' if has_header else 'first row'} "
            f"has {columns.width}"
        )


def _read_id(cell: str, where: str) -> str:
    name = clean_text(cell, f"{where}: id")
    if len(name) > 1 and name[0] == name[-1] == "'":  # openSMILE's quotation marks
        name = name[1:-1].strip() or _UNNAMED
    if not name:
        raise InvalidInput(f"{where}: the id is empty; every row needs one")
    return name


def _read_time(cell: str) -> float:
    """NaN, which is never out of order, for dates and other times that are not plain numbers."""
    return float(cell.replace(",", ".").replace("\u2212", "-")) if is_number(cell) else math.nan


def _describe(sequence: _Sequence, cells: list[str], columns: Columns, where: str) -> None:
    given = [cells[i] for i in columns.fields.values()]
    if given == sequence.described_by:
        return
    sequence.described_by = given
    for name, value in clean_fields(dict(zip(columns.fields, given, strict=True)), where).items():
        if sequence.fields.setdefault(name, value) != value:
            raise InvalidInput(
                f"{where}: column {columns.names[columns.fields[name]]} is read as the {name}, but "
                f"changes from {quote(str(sequence.fields[name]))} to {quote(str(value))} within a "
                "sequence; give each sequence its own `id`, or rename the column if it is a feature"
            )


def _starts_with_counter(frames: Values) -> bool:
    first = frames[:, 0]
    is_rising = len(first) > 3 and first[-1] > first[0] and (np.diff(first) >= 0).all()
    return bool(is_rising and (first % 1 == 0).all() and (frames[:, 1:] % 1 != 0).any())
