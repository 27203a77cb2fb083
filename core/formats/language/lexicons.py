"""Pronunciation dictionaries in the layouts of CMUdict and HTK."""

import re

from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.speech import SILENCE, Lexicon, Pronunciation

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_OUTPUT_AND_PROBABILITY = re.compile(r"(\[[^\]]*\]\s*)?((\d\.\d*|\.\d+|1(?=\s+\D))(\s+|$))?")
_COMMENT = re.compile(r"^\s*(;;;|#\s|##).*|\s#\s.*")
_PAUSES = {"sp", "sil", SILENCE}


def read_lexicon(text: str, where: str = "the lexicon") -> Lexicon:
    """Words that differ only in case are one. Pauses are dropped: one may follow any word."""
    spellings: dict[str, str] = {}
    entries: dict[str, dict[Pronunciation, None]] = {}
    for number, line in enumerate(text.removeprefix("\ufeff").splitlines(), 1):
        place = f"{where}, line {number}"
        if not (line := clean_text(" ".join(_COMMENT.sub("", line).split()), place)):
            continue
        word, _, rest = line.partition(" ")
        word = _VARIANT.sub("", word).removeprefix("\\") or word
        if not (phones := _OUTPUT_AND_PROBABILITY.sub("", rest, count=1).split()):
            raise InvalidInput(f"{place}: {quote(word)} has no phones")
        if spoken := tuple(phone for phone in phones if phone.lower() not in _PAUSES):
            entries.setdefault(spellings.setdefault(word.casefold(), word), {})[spoken] = None
    if not entries:
        raise InvalidInput(f"{where} has no words; a line is a word and then its phones")
    return {word: tuple(own) for word, own in entries.items()}
