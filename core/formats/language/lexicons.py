"""Pronunciation dictionaries in the layouts of CMUdict, HTK, Kaldi and the Montreal Forced Aligner.

A line is a word, perhaps HTK's `[output]`, perhaps some probabilities, and then the phones.
"""

import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple

from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.htk_names import unescape_name
from trellis_hmm.core.speech.inventory import SILENCE, Lexicon, Pronunciation

_COMMENT = re.compile(r"^\s*(;;;|#\s|##).*|\s#\s.*")
_QUOTED = re.compile(r"""(["'])(\\.|(?!\1)[^\\])+\1(?=\s|$)""")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_OUTPUT = re.compile(r"\[[^\]]*\]")
_DECIMAL = re.compile(r"-?(\d+\.\d*|\.\d+|\d+(?=e))(e[-+]?\d+)?", re.IGNORECASE)
_OCTAL = re.compile(r"\\[0-3][0-7]{2}")
_NOT_SPOKEN = re.compile(rf"sp|sil|{SILENCE}|#\d+", re.IGNORECASE)  # #1 is Kaldi's disambiguation


class _Entry(NamedTuple):
    place: str
    word: str
    fields: list[str]  # the probabilities and the phones


def read_lexicon(text: str, where: str = "the lexicon") -> Lexicon:
    """Words that differ only in case are one. Pauses are dropped: one may follow any word."""
    entries = list(_entries(text, where))
    phone_lists = _without_probabilities(entries)
    silent = set(filter(_NOT_SPOKEN.fullmatch, set().union(*phone_lists)))
    spellings: dict[str, str] = {}
    lexicon: dict[str, dict[Pronunciation, None]] = {}
    for (place, word, _), phones in zip(entries, phone_lists, strict=True):
        if not phones:
            raise InvalidInput(f"{place}: {quote(word)} has no phones")
        if spoken := tuple(phone for phone in phones if phone not in silent):
            lexicon.setdefault(spellings.setdefault(word.casefold(), word), {})[spoken] = None
    if not lexicon:
        raise InvalidInput(f"{where} has no words; a line is a word and then its phones")
    return {word: tuple(pronunciations) for word, pronunciations in lexicon.items()}


def _entries(text: str, where: str) -> Iterator[_Entry]:
    numbered = enumerate(text.removeprefix("\ufeff").splitlines(), 1)
    lines = {n: line for n, raw in numbered if (line := _COMMENT.sub("", raw).strip())}
    # HTK refuses a quotation mark that is not closed, so a file with 'em or "QUOTE is not HTK's.
    has_quoting = all(_QUOTED.match(line) for line in lines.values() if line[0] in "\"'")
    has_tabs = all("\t" in line for line in lines.values())
    for number, line in lines.items():
        place = f"{where}, line {number}"
        if has_quoting and (quoted := _QUOTED.match(line)):
            word, rest = unescape_name(quoted[0], place), line[quoted.end() :]
        else:
            word, rest = _split_bare_word(line, has_tabs)
            word = unescape_name(f'"{word}"', place) if "\\" in word else word
        word = clean_text(_VARIANT.sub("", word), place)
        rest = clean_text(" ".join(rest.split()), place)
        output = _OUTPUT.match(rest)
        fields = rest[output.end() if output else 0 :].split()
        if _OCTAL.search(rest):  # Any other backslash belongs to a phone, as in X-SAMPA's r\.
            fields = [clean_text(unescape_name(field, place), place) for field in fields]
        if word and (fields or not output):  # HTK lets `SENT-END []` stand for no sound.
            yield _Entry(place, word, fields)


def _split_bare_word(line: str, has_tabs: bool) -> tuple[str, str]:
    """Where tabs divide the columns, a word may hold spaces."""
    word, *others = line.partition("\t")[0].split() if has_tabs else line.split(maxsplit=1)[:1]
    if others and not (others[0].startswith("[") or _is_probability(others[0])):
        return " ".join([word, *others]), line.partition("\t")[2]
    return word, line[len(word) :]


def _without_probabilities(entries: list[_Entry]) -> list[list[str]]:
    """HTK and Kaldi's lexiconp.txt have one before the phones; the Montreal aligner has four."""
    phones = [list(dropwhile(_is_probability, entry.fields)) for entry in entries]
    if not any(map(str.isdigit, set().union(*phones))):
        return phones
    # Digits are phones here, as in X-SAMPA, so a 1 is a probability only in a column of them.
    first = int(all(entry.fields and _is_probability(entry.fields[0]) for entry in entries))
    return [list(dropwhile(_DECIMAL.fullmatch, entry.fields[first:])) for entry in entries]


def _is_probability(field: str) -> bool:
    return field in ("0", "1") or _DECIMAL.fullmatch(field) is not None
