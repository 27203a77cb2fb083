"""Time alignments as HTK master label files and Praat TextGrids."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from trellis_hmm.core.formats.htk_names import escape_name, quote_name
from trellis_hmm.core.formats.results.names import stems_of

_HTK_UNITS_PER_SECOND = 10_000_000


class Interval(NamedTuple):
    start: float  # seconds
    end: float
    text: str


class Alignment(NamedTuple):
    id: str
    tiers: Mapping[str, Sequence[Interval]]  # the finest first; each in order of time
    seconds: float | None = None  # of the recording, which may go on after the last interval


def write_mlf(alignments: Sequence[Alignment]) -> str:
    """A line per interval of the first tier; coarser labels follow on the line where they begin."""
    lines = ["#!MLF!#"]
    for alignment, stem in zip(alignments, stems_of([a.id for a in alignments]), strict=True):
        lines += [quote_name(f"*/{stem}.lab"), *_label_lines(alignment), "."]
    return "\n".join(lines) + "\n"


def write_textgrid(alignment: Alignment) -> str:
    """Praat's long text format. Gaps become empty intervals, as Praat requires."""
    end = max((tier[-1].end for tier in alignment.tiers.values() if tier), default=0.0)
    end = max(end, alignment.seconds or 0.0)
    span = ["xmin = 0", f"xmax = {_seconds(end)}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(alignment.tiers)}", "item []:"]
    for number, (name, tier) in enumerate(alignment.tiers.items(), 1):
        intervals = list(_without_gaps(tier, end))
        body = ['class = "IntervalTier"', f"name = {_praat_text(name)}", *span]
        body.append(f"intervals: size = {len(intervals)}")
        for index, interval in enumerate(intervals, 1):
            body += [
                f"intervals [{index}]:",
                f"    xmin = {_seconds(interval.start)}",
                f"    xmax = {_seconds(interval.end)}",
                f"    text = {_praat_text(interval.text)}",
            ]
        lines += [f"    item [{number}]:", *(f"        {line}" for line in body)]
    return "\n".join(lines) + "\n"


def _label_lines(alignment: Alignment) -> list[str]:
    finest, *coarser = list(alignment.tiers.values()) or [[]]
    starts = [_ticks(interval.start) for interval in finest]
    lines = [f"{_ticks(start)} {_ticks(end)} {_label(text)}" for start, end, text in finest]
    for tier in coarser:
        for interval in tier:
            if (line := bisect_left(starts, _ticks(interval.start))) < len(lines):
                lines[line] += f" {_label(interval.text, may_be_score=True)}"
    return lines


def _label(text: str, *, may_be_score: bool = False) -> str:
    """After the first label, HTK would take a bare number for a score."""
    if not text or (may_be_score and text[0] in "+-.0123456789"):
        return quote_name(text)
    return escape_name(text)


def _without_gaps(tier: Sequence[Interval], end: float) -> Iterator[Interval]:
    reached = 0.0
    for interval in tier:
        if _ticks(interval.start) > _ticks(reached):
            yield Interval(reached, interval.start, "")
            reached = interval.start
        if _ticks(interval.end) > _ticks(reached):
            yield Interval(reached, interval.end, interval.text)
            reached = interval.end
    if _ticks(end) > _ticks(reached):
        yield Interval(reached, end, "")


def _ticks(seconds: float) -> int:
    return round(seconds * _HTK_UNITS_PER_SECOND)


def _seconds(seconds: float) -> str:
    return f"{_ticks(seconds) / _HTK_UNITS_PER_SECOND:.7f}".rstrip("0").rstrip(".")


def _praat_text(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
