"""An uploaded lexicon or language model: unpacked, decoded, checked and summarised."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from typing import Literal

from pydantic import BaseModel, Field

from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.language.arpa import read_arpa
from trellis_hmm.core.formats.language.lexicons import read_lexicon
from trellis_hmm.core.formats.reading.compressed import inflated
from trellis_hmm.core.formats.reading.encodings import decode_text, peek_text
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.uploads.unpacking import is_archive, open_archive
from trellis_hmm.core.speech.ngram import BEGIN, END

LanguageKind = Literal["lexicon", "language_model"]
"""Each is also the key of a recipe's `speech` that takes such a file."""

NOUNS: dict[LanguageKind, str] = {"lexicon": "lexicon", "language_model": "language model"}

_FILE_NAMES = {
    "lexicon": re.compile(r"(.*\.(dict?|lex)|lexiconp?\.txt|cmudict[-.\d]*[ab]?)(\.gz)?"),
    "language_model": re.compile(r".*\.(arpa|lm)(\.gz)?"),
}
_ARPA_MARK = re.compile(r"^\\data\\\s*$", re.MULTILINE)
_JOINED = re.compile(r".[,;|]")  # as a spreadsheet saves a word and its phones
_MOST_PHONES = 1_000  # well above the inventories that mark tone and the place in a word
_LONGEST_PRONUNCIATION = 200


class LanguageSummary(BaseModel):
    n_words: int
    n_pronunciations: int | None = Field(None, description="Of a lexicon.")
    phones: list[str] | None = Field(None, description="Of a lexicon; the first 1,000.")
    n_grams: list[int] | None = Field(None, description="Of a language model, from unigrams up.")


def read_language_file(
    file: File, kind: LanguageKind, reading: Reading, encoding: str | None = None
) -> tuple[str, LanguageSummary]:
    """The text, as `read_lexicon` or `read_arpa` takes it, and what it holds."""
    with open_archive(file, reading) if is_archive(file) else nullcontext([file]) as files:
        file = inflated(_pick(files, kind, file.where), reading)
        reading.limits.check("language_bytes", file.size, file.where)
        text = _decode(file.read(reading.limits), encoding, file.where, reading.warn)
    if kind == "language_model":
        return text, _summarise_arpa(text, file.where)
    return text, _summarise_lexicon(text, file.where, reading.warn)


def _pick(members: list[File], kind: LanguageKind, where: str) -> File:
    likely = [file for file in members if _FILE_NAMES[kind].fullmatch(file.path.name.lower())]
    if len(choices := likely or members) != 1:
        held = named(file.id for file in choices) or "nothing"
        raise InvalidInput(f"{where} holds {held}; send the {NOUNS[kind]} by itself")
    return choices[0]


def _decode(raw: bytes, encoding: str | None, where: str, warn: Callable[[str], None]) -> str:
    if encoding is None:
        if peek_text(raw[:4096]) is None:
            raise InvalidInput(f"{where} is not text; a binary model must be converted to text")
        return decode_text(raw, where, lambda message: warn(f"{where}: {message}"))
    try:
        return raw.decode(encoding).encode().decode("utf-8-sig")
    except UnicodeError as error:
        raise InvalidInput(f"{where} is not in that encoding: {error}") from None
    except (LookupError, ValueError):
        raise InvalidInput(f"{quote(encoding)} is not an encoding, as gbk or cp1251 is") from None


def _summarise_arpa(text: str, where: str) -> LanguageSummary:
    grams = read_arpa(text, where)
    sizes = Counter(map(len, grams))
    n_marks = sum((mark,) in grams for mark in (BEGIN, END))
    n_grams = [sizes[order] for order in range(1, max(sizes) + 1)]
    return LanguageSummary(n_words=sizes[1] - n_marks, n_grams=n_grams)


def _summarise_lexicon(text: str, where: str, warn: Callable[[str], None]) -> LanguageSummary:
    if _ARPA_MARK.search(text):
        raise InvalidInput(f"{where} is a language model in the ARPA format, not a lexicon")
    lexicon = read_lexicon(text, where)
    pronunciations = [phones for variants in lexicon.values() for phones in variants]
    if (longest := max(map(len, pronunciations))) > _LONGEST_PRONUNCIATION:
        raise InvalidInput(f"{where} has a word of {longest:,} phones; were its line breaks lost?")
    if sum(map(bool, map(_JOINED.search, lexicon))) > len(lexicon) / 2:
        raise InvalidInput(
            f"{where} has words such as {quote(next(filter(_JOINED.search, lexicon)))}; "
            "only spaces or a tab may stand between a word and its phones"
        )
    phones = sorted(set().union(*pronunciations))
    if len(phones) > _MOST_PHONES or (longest == 1 and all(map(str.isdigit, phones))):
        warn(
            f"{where} may not be a lexicon: it has {len(phones):,} phones, such as {named(phones)}"
        )
    return LanguageSummary(
        n_words=len(lexicon), n_pronunciations=len(pronunciations), phones=phones[:_MOST_PHONES]
    )
