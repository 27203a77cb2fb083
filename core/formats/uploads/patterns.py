"""Templates such as `Actor_{speaker}/*-{label}-*.wav`, matched against the end of a path.

Matching never backtracks, so no template can make it slow.
"""

import re
import unicodedata
from dataclasses import dataclass, field

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput

FIELDS = ("label", "speaker", "split", "transcript")

_LONGEST = 500  # characters
_TOKEN = re.compile(r"\{(\w*)(?::([1-9]\d?))?\}|\*+|.", re.DOTALL)


@dataclass
class _Piece:
    """A wildcard or field of any length, then a stretch of fixed length."""

    free: str  # "*", a field's name, or "" at the start of a name
    regex: str = ""
    width: int = 0
    fields: list[str] = field(default_factory=list)  # those of the regex's groups


class PathPattern:
    def __init__(self, template: str) -> None:
        self._where = f"the pattern {quote(template)}"
        if len(template) > _LONGEST:
            raise InvalidInput(f"{self._where} is longer than {_LONGEST} characters")
        text = unicodedata.normalize("NFC", template.strip()).replace("\\", "/")
        names = re.sub(r"^(\*\*/|\./|/)+", "", text).split("/")
        if "**" in names or "" in names:
            raise InvalidInput(
                f"{self._where} must give each folder, and then the file's name; * stands for one"
            )
        self._names = [self._parse(name) for name in names]
        self.fields = {match[1] for match in _TOKEN.finditer(text) if match[1]}
        self.reads_folder = len(names) > 1 and "{" in names[-2]  # the one that holds the file
        if not self.fields:
            raise InvalidInput(f"{self._where} has no {{label}}, {{speaker}} or {{split}}")

    def __str__(self) -> str:
        return self._where

    def match(self, path: str) -> dict[str, str] | None:
        names = path.split("/")[-len(self._names) :]
        if len(names) < len(self._names):
            return None
        values: dict[str, str] = {}
        for pieces, name in zip(self._names, names, strict=True):
            found = _match(pieces, name)
            if found is None or any(values.setdefault(key, text) != text for key, text in found):
                return None
        return values

    def _parse(self, name: str) -> list[_Piece]:
        pieces = [_Piece("")]
        for match in _TOKEN.finditer(name):
            token, key, width, last = match[0], match[1], match[2], pieces[-1]
            if token in "{}" or (key is not None and key not in FIELDS):
                known = ", ".join(f"{{{key}}}" for key in FIELDS)
                raise InvalidInput(f"{self._where} has {quote(token)}; the fields are {known}")
            if key and width:
                last.regex += f"(.{{{width}}})"
                last.width += int(width)
                last.fields.append(key)
            elif key or token[0] == "*":
                if last.free and not last.width:
                    raise InvalidInput(
                        f"{self._where} does not say where {quote(token)} begins; put a separator "
                        "before it, or give a field's length, as in {speaker:2}"
                    )
                pieces.append(_Piece(key or "*"))
            else:
                last.regex += "." if token == "?" else re.escape(token)
                last.width += 1
        return pieces


def _match(pieces: list[_Piece], name: str) -> list[tuple[str, str]] | None:
    """A field takes as little as it can, but not nothing; * takes as much as it can."""
    regexes = [re.compile(piece.regex, re.IGNORECASE) for piece in pieces]
    latest: list[int] = []  # the last place where each piece leaves room for the rest
    end = len(name)
    for piece, regex in zip(pieces[::-1], regexes[::-1], strict=True):
        places = range(end - piece.width, -1, -1)[: None if latest else 1]
        start = next((place for place in places if regex.match(name, place)), None)
        if start is None:
            return None
        latest.append(start)
        end = start - (piece.free in FIELDS)
    found, position = [], 0
    for piece, regex, start in zip(pieces, regexes, latest[::-1], strict=True):
        if not piece.free:
            match = regex.match(name) if start == 0 or piece is not pieces[-1] else None
        elif piece.free == "*" or piece is pieces[-1]:
            match = regex.match(name, start)
        else:
            match = regex.search(name, position + 1)
        if match is None:
            return None
        if piece.free in FIELDS:
            found.append((piece.free, name[position : match.start()]))
        found += zip(piece.fields, match.groups(), strict=True)
        position = match.end()
    return found
