"""What each column of a feature table is for."""

import re
from dataclasses import dataclass

from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.delimited import Row, column_key
from trellis_hmm.core.formats.reading.descriptions import COLUMNS, find_column
from trellis_hmm.core.formats.reading.files import Reading
from trellis_hmm.core.formats.reading.numbers import is_missing, is_number

_IDS = (
    *("sequenceid", "seqid", "sequence", "seq", "utteranceid", "uttid", "utterance", "utt"),
    *("id", "file", "filename", "name", "key", "recording", "clip"),
)
_OPENSMILE_TIMES = ("frametime", "frameindex")
_TIMES = (*_OPENSMILE_TIMES, "time", "times", "timems", "timestamp", "timestep", "t", "frame")
_OTHER_TIMES = ("framelength", "start", "end", "index", "level0")
_SYMBOLS = ("symbol", "symbols")
_FIELDS = {key for keys in COLUMNS.values() for key in keys}

KNOWN_COLUMNS = {*_IDS, *_TIMES, *_OTHER_TIMES, *_SYMBOLS, *_FIELDS}


@dataclass(frozen=True)
class Columns:
    names: list[str]  # of every column, for messages
    features: list[int]
    fields: dict[str, int]  # label, speaker and the rest
    id: int | None = None
    time: int | None = None
    time_restarts: bool = False  # whether time going back begins a new sequence
    are_symbols: bool = False

    @property
    def width(self) -> int:
        return len(self.names)


def assign_columns(
    header: list[str] | None, sample: list[Row], where: str, reading: Reading
) -> Columns:
    if header is None:
        width = _without_blank_end([""] * len(sample[0].cells), sample)
        reading.limits.check("dimensions", width, where)
        if any(_is_text(i, sample) for i in range(width)):
            raise InvalidInput(
                f"{where}, line {sample[0].line} has text, but no header says what it is; "
                "add one that names each column, such as id, label, time and the features"
            )
        return Columns([str(i + 1) for i in range(width)], list(range(width)), {})
    reading.limits.check("dimensions", len(header) - len(KNOWN_COLUMNS), where)
    header = header[: _without_blank_end(header, sample)]
    keys = [re.sub(r"^unnamed\d+$", "", column_key(name)) for name in header]
    names = [quote(name.strip()) if name.strip() else str(i + 1) for i, name in enumerate(header)]
    found = {field: find_column(keys, aliases, where) for field, aliases in COLUMNS.items()}
    fields = {field: column for field, column in found.items() if column is not None}
    id_column, time = find_column(keys, _IDS, where), find_column(keys, _TIMES, where)
    others = [i for i, key in enumerate(keys) if key not in KNOWN_COLUMNS or key in _SYMBOLS]
    if id_column is None and keys[0] == "":  # pandas' index
        id_column, time = (0, time) if _is_text(0, sample) else (None, time or 0)
    features = [i for i in others if keys[i] and not _is_text(i, sample)]
    for i in others:
        _check_droppable(i, keys, names, sample, where, id_column, features)
    if not features:
        raise InvalidInput(
            f"{where} has no column of features; if it lists files, name it labels.csv"
        )
    unused = {i for i, key in enumerate(keys) if key and key not in _OPENSMILE_TIMES}
    if unused := unused - {*features, *fields.values(), id_column}:
        listed = named([header[i].strip() for i in sorted(unused)])
        reading.warn_once(where, f"these columns are not taken as features: {listed}")
    _check_order([keys[i] for i in features], where, reading)
    restarts = time is not None and keys[time] in _OPENSMILE_TIMES
    are_symbols = len(features) == 1 and keys[features[0]] in _SYMBOLS
    return Columns(names, features, fields, id_column, time, restarts, are_symbols)


def _check_droppable(
    column: int,
    keys: list[str],
    names: list[str],
    sample: list[Row],
    where: str,
    id_column: int | None,
    features: list[int],
) -> None:
    """A column that is no feature may be left out only if no meaning can be lost with it."""
    is_index = not any(keys[: column + 1])
    if column in features or is_index or not features or not any(_cells(column, sample)):
        return
    if not keys[column]:
        raise InvalidInput(f"{where}: column {column + 1} holds values but has no name")
    if id_column is None:
        raise InvalidInput(
            f"{where}: column {names[column]} holds text, not numbers; remove it, or name it "
            f"one of id, {', '.join(COLUMNS)}"
        )


def _check_order(keys: list[str], where: str, reading: Reading) -> None:
    order, first = reading.column_orders.setdefault(frozenset(keys), (keys, where))
    if order != keys:
        raise InvalidInput(f"{where} has the same columns as {first}, but in another order")


def _cells(column: int, sample: list[Row]) -> list[str]:
    return [row.cells[column].strip() for row in sample if column < len(row.cells)]


def _is_text(column: int, sample: list[Row]) -> bool:
    """Words throughout. Spoilt numbers such as "3 Hz" do not count: they must raise an error."""
    cells = [cell for cell in _cells(column, sample) if not is_missing(cell)]
    return bool(cells) and not any(is_number(c) or re.match(r"\W{0,3}\d+\b", c) for c in cells)


def _without_blank_end(header: list[str], sample: list[Row]) -> int:
    """The width, less the empty columns that trailing delimiters make."""
    width = len(header)
    while width > 1 and not header[width - 1].strip() and not any(_cells(width - 1, sample)):
        width -= 1
    return width
