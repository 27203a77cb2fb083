"""The tokens of an HTK model file: keywords, macro marks, names and numbers."""

import re

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.htk_names import unescape_name
from trellis_hmm.core.formats.reading.numbers import parse_numbers

_TOKEN = re.compile(
    r"""\s*+(<[^<>\s]*+>|~[A-Za-z]|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|[^\s<~]++|\S|\Z)"""
)
_NAME = re.compile(r"[^\s<]+")
_NUMBERS = re.compile(r"[^<~]+")


class Tokens:
    """`next` is the coming token: keywords in capitals, and empty at the end of the file."""

    def __init__(self, text: str, where: str) -> None:
        self._text, self._where = text, where
        self._start = self._end = 0
        self._line = 1
        self.next = ""
        self.take()

    @property
    def place(self) -> str:
        return f"{self._where}, line {self._line}"

    def take(self) -> str:
        taken = self.next
        match = _TOKEN.match(self._text, self._end)
        assert match, "the pattern also matches the end of the text"
        self._line += self._text.count("\n", self._start, match.start(1))
        self._start, self._end = match.span(1)
        token = match[1]
        self.next = (
            token.upper() if token[:1] == "<" else token.lower() if token[:1] == "~" else token
        )
        return taken

    def accept(self, token: str) -> bool:
        if found := self.next == token:
            self.take()
        return found

    def name(self) -> str:
        if not self.next or self.next[0] in "<~":
            raise self.unexpected("a name")
        if self.next[0] not in "\"'" and (bare := _NAME.match(self._text, self._start)):
            self.next, self._end = bare[0], bare.end()  # A bare name may hold a tilde.
        place = self.place
        return clean_text(unescape_name(self.take(), place), place)

    def count(self) -> int:
        if not re.fullmatch(r"[1-9][0-9]{0,11}", self.next):
            raise self.unexpected("a whole number from 1")
        return int(self.take())

    def numbers(self, count: int) -> Floats:
        """Never looks past the next keyword, so a false count allocates nothing."""
        place = self.place
        run = _NUMBERS.match(self._text, self._start)
        cells = run[0].split(maxsplit=count) if run else []
        if len(cells) != count:
            found = "more" if len(cells) > count else f"{len(cells):,}"
            raise InvalidInput(f"{place}: expected {count:,} numbers, but found {found}")
        values = np.array(parse_numbers(cells, place))
        if not np.isfinite(values).all():
            raise InvalidInput(f"{place}: {values[~np.isfinite(values)][0]} is not a finite number")
        self._end = run.end() if run else self._end
        self.take()
        return values

    def unexpected(self, wanted: str) -> InvalidInput:
        found = quote(self.next) if self.next else "the end of the file"
        return InvalidInput(f"{self.place}: expected {wanted}, but found {found}")
