"""The interface of a layout, and what all layouts share."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from trellis_hmm.core.audio.segments import Span
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.reading.descriptions import Fields
from trellis_hmm.core.formats.reading.files import File, Reading

SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("test", "testing"), "test"),
    **{name: name for name in ("dev", "devel", "val", "valid", "validation", "eval")},
}
"""The names that files and folders give to splits, and the split that each stands for."""

_TIME = re.compile(r"(?:(?:(\d{1,3}):)?(\d{1,4}):)?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)")


class Row(NamedTuple):
    """What a side file says about one recording, one part of it, or one sequence."""

    key: str  # a path or a sequence's key; empty in a sidecar
    fields: Fields
    place: str  # for messages
    span: Span | None = None
    id: str | None = None  # if the layout names its utterances


@dataclass(frozen=True, eq=False)
class Layout:
    name: str
    claims: Callable[[File, Contents], bool]  # is this one of its side files?
    read: Callable[[File, Contents, Reading], Iterable[Row]]
    split: Callable[[File], str | None] = lambda file: None  # of all that a side file lists
    extras: str = "(?!)"  # a pattern for the names of its other files, which are not data
    is_sidecar: bool = False  # each side file describes the recording whose name it shares
    has_speaker_folders: bool = False


def split_in(name: str) -> str | None:
    """The split that a name such as `an4_train` or `test-clean` tells, if it tells just one."""
    splits = {SPLITS[word] for word in re.findall("[a-z]+", name.lower()) if word in SPLITS}
    return splits.pop() if len(splits) == 1 else None


def span_of(start: str, end: str | None, place: str) -> Span:
    """From seconds or h:mm:ss. Without an end, it runs to the end of the recording."""
    span = Span(seconds_of(start, place), None if end is None else seconds_of(end, place))
    if span.end is not None and span.end <= span.start:
        raise InvalidInput(f"{place} ends at {span.end:g} s, but starts at {span.start:g} s")
    return span


def seconds_of(text: str, place: str) -> float:
    match = _TIME.fullmatch(text.strip().replace(",", ".")) if len(text) < 50 else None
    if match is None:
        raise InvalidInput(f"{place}: {quote(text)} is not a time in seconds or as h:mm:ss")
    hours, minutes, seconds = map(float, match.groups("0"))
    return 3600 * hours + 60 * minutes + seconds
