"""Gather a table's rows into sequences: one for the file, or one for each id."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.cells import check_symbol, state_name
from trellis_hmm.core.data.examples import Description, Example, Names, as_frames, as_symbols
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import Block, Table
from trellis_hmm.core.formats.features.columns import Columns, assign_columns, unexplained_text
from trellis_hmm.core.formats.features.guesses import TimePart
from trellis_hmm.core.formats.features.order import Rows, divide_rows
from trellis_hmm.core.formats.features.values import ValueReader
from trellis_hmm.core.formats.reading.descriptions import Fields, clean_fields
from trellis_hmm.core.formats.reading.files import Reading

_UNNAMED = ("unknown", "noname")  # what openSMILE calls a recording by default
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_BLANK = MISSING
_NO_NAME = {"", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "null", "NULL"}  # "-" may be a name.


class _Categories:
    """A column with few distinct values, each cleaned once and numbered as it first appears."""

    def __init__(self, table: Table, column: int, clean: Callable[[str, str], Any]) -> None:
        self._table, self._column, self._clean = table, column, clean
        self._codes: dict[Any, int] = {None: _BLANK}
        self.values: list[Any] = []

    def encode(self, block: Block) -> Ints:
        distinct = block.text(self._column).dictionary_encode()
        indices = distinct.indices.to_numpy()
        is_first = np.diff(np.maximum.accumulate(indices), prepend=-1) > 0
        codes = []
        for cell, line in zip(distinct.dictionary.to_pylist(), block.lines[is_first], strict=True):
            value = self._clean(cell, self._table.place(line))
            if value not in self._codes:
                self._codes[value] = len(self.values)
                self.values.append(value)
            codes.append(self._codes[value])
        encoded: Ints = np.array(codes)[indices]
        return encoded

    def named(self, codes: Ints) -> Named:
        """Built from the codes in use, as a table may hold many short sequences."""
        used = np.unique(codes[codes != _BLANK])
        places = np.where(codes == _BLANK, _BLANK, used.searchsorted(codes))
        return Named(tuple(self.values[code] for code in used), places).compact()


class _Contents:
    """Every row of a table, read a block at a time so that a limit ends the reading early."""

    def __init__(
        self, table: Table, columns: Columns, blocks: Iterable[Block], reading: Reading
    ) -> None:
        self._table, self._columns, self._limits = table, columns, reading.limits
        self.ids = None if columns.id is None else _Categories(table, columns.id, _read_id)
        self._fields = {
            name: _Categories(table, column, partial(_read_field, name))
            for name, column in columns.fields.items()
        }
        first, state = columns.features[0], columns.state
        self.symbols = _Categories(table, first, _read_symbol) if columns.are_named else None
        self._states = None if state is None else _Categories(table, state, _read_state)
        self._lengths = np.zeros(0, np.int64)
        numbers = ValueReader(table, columns)
        lines, ids, times, states = [], [], [], []
        self.values = np.empty((0, len(columns.features)))
        codes: dict[str, list[Ints]] = {name: [] for name in self._fields}
        for block in blocks:
            if table.delimiter and table.header and (self.ids or columns.time_restarts):
                block = block.without([name.strip() for name in table.header[: table.width]])
            if not len(block.lines):
                continue
            self._check_constants(block)
            lines.append(block.lines)
            ids.append(self._read_ids(block))
            for name, field in self._fields.items():
                codes[name].append(field.encode(block))
            times += [_join_times(block, columns.time)] if columns.time else []
            if self._states:
                states.append(self._states.encode(block))
                self._limits.check("states", len(self._states.values), table.file.where)
            if self.symbols:
                self._append(self.symbols.encode(block)[:, None].astype(np.float64))
                self._limits.check("symbols", len(self.symbols.values), table.file.where)
            else:
                self._append(numbers.read(block))
        if not lines:
            raise InvalidInput(f"{table.file.where} holds no rows of numbers")
        numbers.finish(reading)
        all_times = pa.concat_arrays(times) if times else None
        self.rows = Rows(np.concatenate(lines), np.concatenate(ids), all_times)
        self._codes = {name: np.concatenate(parts) for name, parts in codes.items()}
        self._state_codes = np.concatenate(states or [np.zeros(0, np.int64)])

    def states_of(self, rows: Ints) -> Named | None:
        states = self._states.named(self._state_codes[rows]) if self._states else None
        return states if states and states.names else None

    def id_of(self, rows: Ints) -> str:
        return self.ids.values[self.rows.ids[rows[0]]] if self.ids else ""

    def fields_of(self, rows: Ints) -> Fields:
        fields = {}
        for name, field in self._fields.items():
            codes = self._codes[name][rows]
            first = codes[(codes != _BLANK).argmax()]
            if (differs := (codes != first) & (codes != _BLANK)).any():
                before, after = (str(field.values[c]) for c in (first, codes[differs.argmax()]))
                raise InvalidInput(
                    f"{self._table.place(self.rows.lines[rows[differs.argmax()]])}: "
                    f"{self._table.column(self._columns.fields[name])} is read as the {name}, but "
                    f"changes from {quote(before)} to {quote(after)} within a sequence; give each "
                    "sequence its own `id`, or say in `columns` what the column is"
                )
            if first != _BLANK:
                fields[name] = field.values[first]
        return fields

    def times_of(self, rows: Ints) -> list[str] | None:
        if self.rows.times is None or not self._columns.keeps_times:
            return None
        return list(self.rows.times.take(rows).to_numpy(zero_copy_only=False))

    def _append(self, frames: Floats) -> None:
        """In place, as joining the blocks at the end would hold them twice."""
        start = len(self.values)
        self.values.resize((start + len(frames), frames.shape[1]), refcheck=False)
        self.values[start:] = frames

    def _read_ids(self, block: Block) -> Ints:
        ids = self.ids.encode(block) if self.ids else np.zeros(len(block.lines), np.int64)
        lengths = np.bincount(ids, minlength=len(self._lengths))
        lengths[: len(self._lengths)] += self._lengths
        self._lengths, place = lengths, self._table.place(block.lines[-1])
        self._limits.check("sequences", len(lengths), place)
        if not self._columns.time_restarts:
            self._limits.check("frames", lengths.max(), place)
        return ids

    def _check_constants(self, block: Block) -> None:
        for column in self._columns.constants:
            if not pc.all(pc.equal(block.text(column), self._table.cells(column)[0])).as_py():
                raise unexplained_text(self._table, column)


def read_rows(table: Table, blocks: Iterable[Block], reading: Reading) -> Iterator[Example]:
    file, columns = table.file, assign_columns(table, reading)
    contents = _Contents(table, columns, blocks, reading)
    sequences = divide_rows(contents.rows, table, columns, reading)
    if len(sequences) > 1 and len(sequences) == len(contents.values):
        reading.warn_once(file.where, "no id repeats, so every row is a sequence of one frame")
    _refuse_summary(contents, sequences, file.where)
    for number, rows in enumerate(sequences, 1):
        name = contents.id_of(rows)
        where = f"{file.where}, sequence {quote(name)}"
        if name in ("", *_UNNAMED):
            name, where = file.id, file.where
            if len(sequences) > 1:
                name, where = f"{name}#{number}", f"{where}, sequence {number}"
        description = Description(name, **contents.fields_of(rows))
        is_run = rows[-1] - rows[0] == len(rows) - 1
        values = contents.values[slice(rows[0], rows[-1] + 1) if is_run else rows]
        alphabet: Names | None = None
        content: Values
        if contents.symbols:
            alphabet, content = contents.symbols.named(values[:, 0].astype(np.int64))
        elif columns.are_symbols:
            content = as_symbols(values[:, 0], where, reading.limits)
        else:
            content = as_frames(values, where, reading.limits)
            is_guessed = reading.options.columns is None
            if columns.id is None and is_guessed and _starts_with_counter(content):
                reading.warn_once(
                    where,
                    "the first feature column holds rising whole numbers; if it numbers the "
                    "frames or the sequences, name it `frame` or `id` in a header or in `columns`",
                )
        yield Example(
            description,
            content,
            columns.names,
            contents.times_of(rows),
            alphabet,
            contents.states_of(rows),
        )


def _refuse_summary(contents: _Contents, sequences: list[Ints], where: str) -> None:
    times, is_alone = contents.rows.times, len(sequences) > 1 and len(sequences[-1]) == 1
    names = [contents.id_of(sequences[-1]) if is_alone else "", times[-1].as_py() if times else ""]
    for name in names:
        if name.lower() in _SUMMARIES:
            raise InvalidInput(
                f"{where}: the last row, {quote(name)}, looks like a summary of the others; "
                "remove it, or call it something else"
            )


def _read_id(cell: str, where: str) -> str:
    name = clean_text(cell, f"{where}: id")
    if len(name) > 1 and name[0] == name[-1] == "'":  # openSMILE's quotation marks
        name = name[1:-1].strip() or _UNNAMED[0]
    if not name:
        raise InvalidInput(f"{where}: the id is empty; every row needs one")
    return name


def _read_symbol(cell: str, where: str) -> str | None:
    if cell in _NO_NAME:
        return None
    check_symbol(cell, where)
    return cell


def _read_state(cell: str, where: str) -> str | None:
    """pandas writes 1.0 for 1 in a column that has gaps."""
    return None if cell in _NO_NAME else state_name(re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell), where)


def _read_field(name: str, cell: str, where: str) -> Any:
    return clean_fields({name: cell}, where).get(name)


def _join_times(block: Block, parts: list[TimePart]) -> pa.Array:
    texts = [block.text(part.column) for part in parts]
    if len(parts) == 1:
        return texts[0]
    pieces = []
    for part, text in zip(parts, texts, strict=True):
        whole = pc.replace_substring_regex(text, r"^(\d+)\.0$", r"\1")
        pieces += [part.separator, whole if part.separator == "-Q" else pc.utf8_lpad(whole, 2, "0")]
    ends_in_hour = len(parts) > 2 and parts[-1].separator == " "
    return pc.binary_join_element_wise(*pieces, ":00" * ends_in_hour, "")


def _starts_with_counter(frames: Values) -> bool:
    first = frames[:, 0]
    is_rising = len(first) > 3 and first[-1] > first[0] and (np.diff(first) >= 0).all()
    return bool(is_rising and (first % 1 == 0).all() and (frames[:, 1:] % 1 != 0).any())
