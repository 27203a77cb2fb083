"""Guess the roles of a table's columns from their names and the first rows."""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from trellis_hmm.core.formats.features.blocks import Table
from trellis_hmm.core.formats.reading.delimited import column_key
from trellis_hmm.core.formats.reading.descriptions import COLUMNS, find_column
from trellis_hmm.core.formats.reading.numbers import is_missing, is_number
from trellis_hmm.core.formats.reading.times import is_time, is_time_of_day, read_times

_IDS = (
    *("sequenceid", "seqid", "sequence", "seq", "utteranceid", "uttid", "utterance", "utt"),
    *("id", "file", "filename", "name", "key", "recording", "clip"),
)
OPENSMILE_TIMES = ("frametime", "frameindex")
_TIMES = (*OPENSMILE_TIMES, "time", "times", "timems", "timestamp", "timestep", "t", "frame")
_OTHER_TIMES = ("framelength", "start", "end", "index", "level0")
SYMBOLS = ("symbol", "symbols")
SYMBOL_ADVICE = 'if a column holds symbols, name it in `columns`, as in {"symbol": "event"}'
_ROLE_KEYS = {**COLUMNS, "id": _IDS, "time": _TIMES}
_FIELDS = {key for keys in COLUMNS.values() for key in keys}

KNOWN_COLUMNS = {*_IDS, *_TIMES, *_OTHER_TIMES, *SYMBOLS, *_FIELDS}
"""Data sets and models without column names rely on this set, so new names go below instead."""

_UNIT = "(in)?(s|secs?|seconds?|[mnuµμ]s|msec|millis(econds)?|min(utes)?|h|hours|days|utc|unix)"
_LIKELY_TIME = re.compile(
    rf"(unix|epoch|elapsed|utc|local)?(time|timestamp|date|datetime)({_UNIT})?|t(sec|ms)|elapsed"
    rf"|(unix|epoch|ts)({_UNIT})?"
    r"|year|month|week|day|datum|zeit|sec(ond)?s|millis|(frame|time)(id|idx|index|no|num|number)"
)
_CODE = re.compile(rf"({'|'.join(_FIELDS)})(id|idx|index|code|no|num|number|enc|encoded)")
_SOME_ID = re.compile(r".*([\W_](?i:id)|[a-z](ID|Id))")
_CALENDAR = {"month": "-", "day": "-", "hour": " ", "minute": ":", "second": ":"}


class TimePart(NamedTuple):
    """A time may be spread over columns: a date and a time of day, or a year, a month and so on."""

    column: int
    separator: str = ""  # before it


class Guesser:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.keys = [re.sub(r"^unnamed\d+$", "", column_key(name)) for name in table.names]

    def roles(self, stated: dict[str, int | None], features: list[int]) -> dict[str, int | None]:
        """`stated`, and a column or None for each other role, from those that are still free."""
        roles = dict(stated)

        def free() -> list[int]:
            taken = {*roles.values(), *features}
            return [i for i in range(self._table.width) if i not in taken]

        for role, names in {**COLUMNS, "id": _IDS}.items():
            if role not in roles:
                roles[role] = self._find(names, free())
        if "id" not in stated and roles["id"] is None:
            roles["id"] = self._other_id(free())
        if "time" not in roles:
            roles["time"] = self._time(free(), roles["id"])
        return roles

    def features(self, roles: dict[str, int | None], stated: dict[str, int | None]) -> list[int]:
        """The columns of numbers that have no role, and are no code or second time either."""
        taken = {*roles.values(), *(part.column for part in self.time_parts(roles["time"], []))}
        declined = [role for role, column in stated.items() if column is None]
        freed = {key for role in declined for key in _ROLE_KEYS[role]}
        return [
            i
            for i in self._numeric
            if i not in taken and (self.keys[i] in freed or self._is_measure(i, roles, declined))
        ]

    def words(self, roles: dict[str, int | None], are_expected: bool) -> list[int]:
        """The column of named symbols: one called so, or if they are expected, the only one left.

        That takes an id or a time, without which the header could be the first row of symbols.
        """
        free = [i for i in range(self._table.width) if i not in roles.values()]
        if called := [i for i in free if self.keys[i] in SYMBOLS]:
            return called[:1]
        texts = [i for i in free if self.is_text(i)]
        has_header = roles["id"] is not None or (
            roles["time"] is not None and not is_time(self._table.names[roles["time"]])
        )
        return texts if are_expected and has_header and len(texts) == 1 else []

    def features_by_name_alone(self) -> list[int]:
        """How tables were read before data sets and models kept the names of their columns."""
        keys = self.keys
        return [i for i in self._numeric if keys[i] not in KNOWN_COLUMNS or keys[i] in SYMBOLS]

    def time_parts(self, time: int | None, features: list[int]) -> list[TimePart]:
        if time is None:
            return []
        if self.keys[time] == "year" and time in self._numeric:
            others = {key: i for i, key in enumerate(self.keys) if i not in features}
            parts = [TimePart(time)]
            for key, separator in _CALENDAR.items():
                if key not in others or others[key] in self._dated:
                    break
                parts.append(TimePart(others[key], separator))
            if len(parts) == 1 and "quarter" in others:
                parts.append(TimePart(others["quarter"], "-Q"))
            return parts
        clocks = [i for i in self._dated if self._is_clock(i)]
        dates = [i for i in self._dated if i not in clocks and ":" not in self._written(i)[0]]
        if clocks and dates and time in (clocks[0], dates[0]):
            return [TimePart(dates[0]), TimePart(clocks[0], " ")]
        return [TimePart(time)]

    def is_text(self, column: int) -> bool:
        """Words throughout. Spoilt numbers such as "3 Hz" do not count: they must be refused."""
        cells = self._written(column)
        is_spoilt = (is_number(cell) or re.match(r"\W{0,3}\d+\b", cell) for cell in cells)
        return bool(cells) and not any(is_spoilt) and column not in self._dated

    def is_dated(self, column: int) -> bool:
        return column in self._dated

    def may_be_time(self, column: int) -> bool:
        return _LIKELY_TIME.fullmatch(self.keys[column]) is not None

    @cached_property
    def _dated(self) -> list[int]:
        def is_dated(cells: list[str]) -> bool:
            is_worded = bool(cells) and not is_number(cells[0])
            return is_worded and sum(map(is_time, cells)) >= len(cells) / 2

        return [i for i in range(self._table.width) if is_dated(self._written(i))]

    @cached_property
    def _numeric(self) -> list[int]:
        named = (i for i, key in enumerate(self.keys) if key or self._table.header is None)
        return [i for i in named if not self.is_dated(i) and not self.is_text(i)]

    def _written(self, column: int) -> list[str]:
        first = self._table.sample[0].cells[column : column + 1]
        if any(map(is_number, first)):  # That settles it, and there may be thousands of columns.
            return first
        return [cell for cell in self._table.cells(column) if not is_missing(cell)]

    def _is_clock(self, column: int) -> bool:
        """18.00.00 could be a date too, so there the name decides."""
        cell = self._written(column)[0]
        is_dotted = self.keys[column] == "time" and is_time_of_day(cell.replace(".", ":"))
        return is_dotted or is_time_of_day(cell)

    def _find(self, names: tuple[str, ...], among: list[int]) -> int | None:
        place = find_column([self.keys[i] for i in among], names, self._table.file.where)
        return None if place is None else among[place]

    def _other_id(self, free: list[int]) -> int | None:
        """pandas' index if it is text, or the only column with a name such as `visit_id`."""
        if self._table.header and 0 in free and not self.keys[0] and self.is_text(0):
            return 0
        ids = [i for i in free if self._is_some_id(i) and not _CODE.fullmatch(self.keys[i])]
        cells = self._table.cells(ids[0]) if len(ids) == 1 else []
        return ids[0] if len(set(cells)) < len(cells) else None

    def _is_some_id(self, column: int) -> bool:
        if not _SOME_ID.fullmatch(self._table.names[column]) or self.may_be_time(column):
            return False
        return not any(is_number(cell) and "." in cell for cell in self._table.cells(column))

    def _time(self, free: list[int], id_: int | None) -> int | None:
        known = [i for name in _TIMES for i in free if self.keys[i] == name]
        if known and self.keys[known[0]] in OPENSMILE_TIMES:
            return known[0]
        known = [i for i in known if not self._is_temperature(i, id_)]
        dated = [i for i in self._dated if i in free]
        likely = [i for i in free if self.may_be_time(i)]
        calendars = [i for i in likely if self.keys[i] == "year" and self.time_parts(i, [])[1:]]
        sure = [*known, *dated, *calendars]
        if len(sure) == 1 and not likely:
            return sure[0]
        ordered = (i for i in [*sure, *likely] if i in calendars or self._is_ordered(i, id_))
        has_index = self._table.header and id_ is None and 0 in free and not self.keys[0]
        return next(ordered, sure[0] if sure else 0 if has_index else None)

    def _is_measure(self, column: int, roles: dict[str, int | None], declined: list[str]) -> bool:
        key, id_, time = self.keys[column], roles["id"], roles["time"]
        if key == "t" and time is not None:
            return self._table.names[column][0] == "T" or self._directions(column, id_) == 2
        if key in KNOWN_COLUMNS:
            return key in SYMBOLS or self._is_temperature(column, id_)
        if self.may_be_time(column):
            return "time" in declined or not self._is_ordered(column, id_)
        return not _CODE.fullmatch(key) and ("id" in declined or not self._is_some_id(column))

    def _is_temperature(self, column: int, id_: int | None) -> bool:
        """A capital T is the time only if nothing else is, and it behaves as one."""
        if self.keys[column] != "t" or self._table.names[column][0] != "T":
            return False
        others = (i for i, key in enumerate(self.keys) if key in _TIMES or self.may_be_time(i))
        is_spare = {*others, *self._dated} != {column}
        is_from_zero = re.fullmatch(r"0[.,]?0*", self._table.cells(column)[0])
        return is_spare or not (is_from_zero or self._is_ordered(column, id_))

    def _is_ordered(self, column: int, id_: int | None) -> bool:
        return self._directions(column, id_) == 1

    def _directions(self, column: int, id_: int | None) -> int:
        """In how many it moves within the first sequences: none, one or both."""
        cells = self._table.cells(column)
        ids = np.array([""] * len(cells) if id_ is None else self._table.cells(id_), object)
        order = np.argsort(ids, kind="stable")
        goes_on = ids[order][1:] == ids[order][:-1]
        counts = []
        for times in read_times(pa.array(cells)).readings:
            earlier, later = times[order][:-1][goes_on], times[order][1:][goes_on]
            counts.append(int((later > earlier).any()) + int((later < earlier).any()))
        return 1 if 1 in counts else max(counts)
