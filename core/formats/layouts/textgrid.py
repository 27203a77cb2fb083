"""Praat's TextGrids, long or short: a tier for each speaker, an interval for each utterance."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from trellis_hmm.core.audio.segments import Span
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.htk_labels import SILENCES
from trellis_hmm.core.formats.layouts.layout import Layout, Row, span_of
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading

# Both forms are the same strings and free-standing numbers; all else in the long one is comment.
_VALUE = re.compile(r'"((?:[^"]|"")*+)"|![^\n]*|(?<![^\s=])([-+]?\.?\d[-+.\deE]*+)(?!\S)')
_KINDS = {
    "utterances": r"utterances?|utts?|sentences?|phrases?|transcri\w+|text|orthograph\w+|speech",
    "words": r"words?|wrd|ort(?:-mau)?",
    "others": r"phon(?:e|eme|etic)s?|phn|mau|kan(?:-mau)?|syllables?|states?|tones?|notes?"
    r"|comments?|translations?|gloss|silences?|noises?|events?|emotions?|labels?",
}


class _Interval(NamedTuple):
    span: Span
    text: str
    speaker: str
    place: str


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    tiers: dict[str, dict[str, list[_Interval]]] = {}
    for kind, name, intervals in _tiers(_Values(reading.text_of(file), file.where)):
        if intervals:
            tiers.setdefault(kind, {}).setdefault(name, []).extend(intervals)
    # Beside words or utterances that are called so, a tier of another name is no speaker's.
    kind = next((kind for kind in ("utterances", "words", "speakers") if kind in tiers), "")
    intervals = sorted(item for tier in tiers.get(kind, {}).values() for item in tier)
    unused = [*tiers.get("speakers", ())] if kind != "speakers" else []
    if unused := unused + ([] if kind else [*tiers.get("others", ())]):
        reading.warn_once(file.where, f"these tiers are not used: {named(unused)}")
    turns = [[interval] for interval in intervals]
    if kind == "words":  # An alignment: each speaker's run of words is one utterance.
        turns = [list(run) for _, run in groupby(intervals, lambda interval: interval.speaker)]
    for turn in turns:
        first, text = turn[0], " ".join(interval.text for interval in turn)
        fields = clean_fields({"speaker": first.speaker, "transcript": text}, first.place)
        is_whole = kind == "words" and len(turns) == 1
        span = None if is_whole else Span(first.span.start, turn[-1].span.end)
        yield Row("", fields, first.place, span)


class _Values:
    def __init__(self, text: str, where: str) -> None:
        self.where = where
        self._matches = (match for match in _VALUE.finditer(text) if match.lastindex)

    def text(self, what: str) -> str:
        return self._next(1, what).replace('""', '"')

    def number(self, what: str) -> str:
        return self._next(2, what)

    def count(self, what: str) -> int:
        if not (number := self.number(what)).isdecimal() or len(number) > 9:
            raise self.damaged(f"{what} is not a whole number")
        return int(number)

    def is_finished(self) -> bool:
        return next(self._matches, None) is None

    def damaged(self, cause: str) -> InvalidInput:
        return InvalidInput(f"{self.where} is not a whole TextGrid in a text format: {cause}")

    def _next(self, group: int, what: str) -> str:
        match = next(self._matches, None)
        if match is None or match.lastindex != group:
            raise self.damaged(f"{what} is missing")
        return match[group]


def _tiers(values: _Values) -> Iterator[tuple[str, str, list[_Interval]]]:
    """Each tier's kind and name, and those of its intervals that hold words."""
    if not values.text("the header").startswith("ooText") or values.text("its class") != "TextGrid":
        raise values.damaged("its header is another file's")
    values.number("its start"), values.number("its end")
    for number in range(1, values.count("the number of tiers") + 1):
        is_points = values.text(f"tier {number}") == "TextTier"
        name = values.text(f"the name of tier {number}")
        values.number(f"the start of tier {number}"), values.number(f"the end of tier {number}")
        kind, speaker = _role(name)
        intervals = []
        for index in range(1, values.count(f"the size of tier {number}") + 1):
            what = f"tier {number}, interval {index}"
            start = values.number(f"the start of {what}")
            end = start if is_points else values.number(f"the end of {what}")
            text, place = values.text(f"the text of {what}").strip(), f"{values.where}, {what}"
            if text and start != end and text.lower() not in SILENCES:
                intervals.append(_Interval(span_of(start, end, place), text, speaker, place))
        yield kind, name, intervals
    if not values.is_finished():
        raise values.damaged("it holds more than it declares")


def _role(name: str) -> tuple[str, str]:
    """A tier's kind and speaker: aligners call them `words`, or `anna - words`."""
    speaker, _, last = name.strip().rpartition(" - ")
    for kind, pattern in _KINDS.items():
        if re.fullmatch(pattern, last, re.IGNORECASE):
            return kind, speaker
    return "speakers", name


TEXTGRID = Layout(
    "TextGrid",
    lambda file, contents: file.suffix == ".textgrid" and bool(contents.namesakes(file)),
    _read,
    is_sidecar=True,
    has_speaker_folders=True,
)
