"""How numbers, times and shapes are spelled on the pages."""

import json
import re
from datetime import UTC, datetime

from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.model.model import Summary

_UNITS = [(86_400, "day"), (3_600, "hour"), (60, "minute")]


def number(value: float) -> str:
    """Whole from 100 on, and three significant digits below."""
    text = f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
    return text.replace("-", "−")


def compact(value: float) -> str:
    """For an axis: 12k, 3.5M."""
    for size, suffix in ((1e15, ""), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return number(value / size) + suffix if suffix else number(value)
    return number(value)


def percent(fraction: float) -> str:
    return f"{100 * fraction:.1f}%"


def points(difference: float) -> str:
    """A difference between two fractions, in percentage points."""
    return f"{100 * difference:+.1f}".replace("-", "−")


def nats(value: float | None) -> str:
    return "impossible" if value is None else f"{value:,.3f}".replace("-", "−")


def duration(seconds: float) -> str:
    if not 60 <= seconds < 1e9:
        return f"{seconds:.2g} s" if seconds < 10 else f"{number(round(seconds, 0))} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60:,} h {minutes % 60} min"


def ago(moment: datetime) -> str:
    seconds = (datetime.now(UTC) - moment).total_seconds()
    if seconds >= 30 * 86_400:
        return f"{moment.day} {moment:%b %Y}"
    for size, unit in _UNITS:
        if seconds >= size:
            return f"{counted(int(seconds // size), unit)} ago"
    return "just now"


def sentence(message: str) -> str:
    """Messages are written to follow a colon; on a page they stand alone."""
    if re.match("[a-z]+ ", message):  # a word, not the name of a file or a model
        message = message[0].upper() + message[1:]
    return message if message.endswith((".", "?")) else f"{message}."


def takes(summary: Summary) -> str:
    if summary.input == "symbols":
        return counted(summary.n_symbols or 0, "symbol")
    return "Audio" if summary.input == "audio" else f"Frames of {summary.dimension:,}"


def as_json(value: object) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False)


def plain(value: object) -> str:
    """A setting's value on one line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


FILTERS = (number, percent, points, nats, duration, ago, sentence, takes, as_json, plain, counted)
