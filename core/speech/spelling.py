"""From a transcript as people write it to the words of a lexicon."""

# ruff: noqa: RUF001

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from trellis_hmm.core.base.wording import listed, quote

_MARKS = re.compile(r"</?s>|<sil>", re.IGNORECASE)
_STRAIGHT = str.maketrans("’‘ʼ`´‐‑", "'''''--")
_BREAKS = re.compile(r"[—–―…，。、；：！？]|--+|\.\.+|(?<!\d)[,;:!?]|[,;:!?](?!\d)")
_HYPHENS = re.compile(r"[-‐‑/]")
_NOISE = re.compile(r"\[[^\[\]]+\]|\{[^{}]+\}|<[^<>]+>")  # as in [laughter]
_SIGNED_NUMBER = re.compile(r"-?\.?\d")
_SPOKEN_SIGNS = "#%&@"
_MOST_LISTED = 1000


class Word(NamedTuple):
    written: str  # as the user spelt it, without the punctuation around it
    entry: str  # as the lexicon spells it, if it has it


def folded(word: str) -> str:
    """The same for spellings that differ only in case, or in the shape of an apostrophe."""
    return word.translate(_STRAIGHT).casefold()


def plain_words(transcript: str) -> list[str]:
    """Where there is no lexicon to ask."""
    return [word.entry for word in words_of(transcript, {})]


def words_of(transcript: str, spellings: Mapping[str, str]) -> list[Word]:
    """`spellings` has the lexicon's words by their folded form. What it has is never taken apart.

    A transcript of nothing but signs, such as Morse code, has no punctuation to lose.
    """
    tokens = _MARKS.sub(" ", transcript).split()
    if any(map(str.isalnum, "".join(tokens))):
        tokens = [word for token in tokens for word in _split(token, spellings)]
    return [Word(word, _entry(word, spellings) or word.translate(_STRAIGHT)) for word in tokens]


def with_counts(words: Iterable[str]) -> str:
    """'a' (3), 'b' (1): the commonest first."""
    counts = Counter(map(folded, words))
    ranked = sorted(counts, key=lambda word: (-counts[word], word))
    return listed((f"{quote(word)} ({counts[word]:,})" for word in ranked), _MOST_LISTED)


def _entry(word: str, spellings: Mapping[str, str]) -> str | None:
    return spellings.get(word.casefold()) or spellings.get(folded(word))


def _split(token: str, spellings: Mapping[str, str]) -> Iterator[str]:
    if token.isalnum():
        yield token
        return
    for piece in [token] if _entry(token, spellings) else _BREAKS.split(token):
        word = _bare(piece, spellings)
        parts = [_bare(part, spellings) for part in _HYPHENS.split(word)]
        is_compound = not _entry(word, spellings) and not _NOISE.fullmatch(word)
        if is_compound and all(parts) and any(_entry(part, spellings) for part in parts):
            yield from parts
        elif word:
            yield word


def _bare(piece: str, spellings: Mapping[str, str]) -> str:
    """Without the punctuation at its ends, but for what belongs to it, as in 'em or Mr."""
    start, end = 0, len(piece)
    while start < end and _is_punctuation(piece[start]) and not _SIGNED_NUMBER.match(piece, start):
        start += 1
    while start < end and _is_punctuation(piece[end - 1]):
        end -= 1
    bare, before = piece[start:end], max(start - 1, 0)
    if _entry(piece, spellings):
        return piece
    if _NOISE.fullmatch(enclosed := piece[before : end + 1]):
        return enclosed
    for form in (bare, piece[before:end], piece[start : end + 1]):
        if _entry(form, spellings):
            return form
    return bare


def _is_punctuation(sign: str) -> bool:
    is_mark = unicodedata.category(sign.translate(_STRAIGHT)).startswith("P")
    return is_mark and sign not in _SPOKEN_SIGNS
