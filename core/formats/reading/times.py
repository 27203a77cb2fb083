"""Dates and times as people write them, as seconds by which to put rows in order."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.formats.reading.numbers import to_floats_leniently

_DAY = 86_400
_FIRST_CELLS = 10
_LONGEST_TIME = 80
_MONTHS = [  # how their names begin in English, German, French, Spanish, Italian and Dutch
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "o[ckt]t", "nov", "d[eéi][cz]"),
]
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"'?(?P<year>\d{4}|\d\d)",
    "m": rf"(?P<month>\d\d?|(?:{'|'.join(_MONTHS)})[a-zéû]*)",
    "b": r"(?P<month>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)",
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "Q": r"(?P<period>\d\d?)",  # a quarter or a week
    "_": r"[-/., ]+",
    "/": r"[-/ ]",
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?P<hour>\d+)[:](?P<minute>\d\d)(?:[:](?P<second>\d\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_CLOCK_AFTER_DATE = _CLOCK.replace("[:]", "[:.]")  # Alone, 18.05 is a number.
_DATES = [
    "".join(_PARTS.get(letter, letter) for letter in layout)
    for layout in (
        *("y_m_d", "d_m_y", "m_d_y", "Y/m", "m/Y", "b-y", "YMm"),
        *("Y/?[qw]Q", "[qw]Q/?Y", "Y年m月d日"),
    )
]
_LAYOUTS = [
    re.compile(rf"(?i)^{layout}$")
    for layout in (
        *(rf"{_WEEKDAY}{date}\.?(?:(?:[t_:]|,? +(?:at )?){_CLOCK_AFTER_DATE})?" for date in _DATES),
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t_ ]"
        r"(?P<hour>\d\d):?(?P<minute>\d\d):?(?P<second>\d\d)?(?P<fraction>\.\d+)?z?",
        rf"(?P<days>-?\d+) days?(?:,? \+?{_CLOCK})?",  # pandas' and Python's durations
        _CLOCK,
    )
]


def is_time(cell: str) -> bool:
    """Whether it has the look of a date, a time of day or a duration."""
    return len(cell) <= _LONGEST_TIME and any(layout.match(cell) for layout in _LAYOUTS)


def is_time_of_day(cell: str) -> bool:
    return _LAYOUTS[-1].match(cell) is not None


class Times(NamedTuple):
    readings: list[Floats]  # 01/02/2024 has two; NaN for a cell that cannot be read
    are_numbers: bool


def read_times(cells: pa.Array) -> Times:
    """The first cell that looks like a time sets the layout for all."""
    example = next(filter(is_time, cells[:_FIRST_CELLS].to_pylist()), None)
    if example is None:
        return Times([to_floats_leniently(cells)], are_numbers=True)
    for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        with suppress(pa.ArrowInvalid):  # ISO 8601 needs no guess, and is read far faster.
            pa.scalar(example).cast(kind)  # to fail early
            return Times([cells.cast(kind).cast(pa.int64()).to_numpy() / 1e9], are_numbers=False)
    layouts = [layout.pattern for layout in _LAYOUTS if layout.match(example)]
    distinct = cells.dictionary_encode()
    rows = distinct.indices.to_numpy()
    readings = [_read_layout(distinct.dictionary, layout)[rows] for layout in layouts]
    if is_time_of_day(example):
        readings.append(_past_midnight(readings[-1]))
    return Times(readings, are_numbers=False)


def _read_layout(cells: pa.Array, layout: str) -> Floats:
    found = pc.extract_regex(cells, layout)
    parts = dict(zip(found.type.names, found.flatten(), strict=True))

    def number(name: str, default: float = 0) -> Floats:
        if name not in parts:
            return np.full(len(cells), default, float)
        distinct = parts[name].fill_null("").dictionary_encode()
        values: Floats = np.nan_to_num(_part_values(name, distinct.dictionary), nan=default)
        return values[np.asarray(distinct.indices, np.int64)]

    year, month, day = number("year", 1970), number("month", 1), number("day", 1)
    year += np.where(year < 69, 2000, np.where(year < 100, 1900, 0))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1 + number("period")
    half = number("half", -1)
    hour = np.where(half < 0, number("hour"), number("hour") % 12 + 12 * half)
    zone = number("sign") * (60 * number("zone") + number("zone_minutes"))
    clock = 3600 * hour + 60 * (number("minute") - zone) + number("second") + number("fraction")
    fits = found.is_valid().to_numpy(zero_copy_only=False)
    fits = fits & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    seconds: Floats = np.where(fits, (days + number("days")) * _DAY + clock, np.nan)
    return seconds


def _part_values(name: str, texts: pa.Array) -> Floats:
    if name not in ("month", "half", "sign"):
        return to_floats_leniently(texts)
    return np.array([_word_value(text.lower()) for text in texts.to_pylist()], float)


def _word_value(text: str) -> float:
    if text.isdigit():
        return int(text)
    month = next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, text)), np.nan)
    return {"a": 0, "p": 1, "+": 1, "-": -1}.get(text, month)


def _past_midnight(seconds: Floats) -> Floats:
    days: Floats = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -_DAY / 2, dtype=float)
    return seconds + _DAY * days
