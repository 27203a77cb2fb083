"""Back-off language models in the ARPA format."""

import math
import re
import unicodedata
from collections import Counter

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.speech.ngram import HIGHEST_ORDER, Grams

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})")
_SECTION = re.compile(r"\\(\d{1,3})-grams:")
_NEVER = -99.0  # The format's stand-in for the logarithm of 0.


def read_arpa(text: str, where: str = "the language model") -> Grams:
    lines = [line.strip() for line in text.removeprefix("\ufeff").splitlines()]
    if "\\data\\" not in lines:
        raise InvalidInput(f"{where} is not in the ARPA format: it has no \\data\\ line")
    first, order = lines.index("\\data\\") + 1, 0
    declared: dict[int, int] = {}
    grams: Grams = {}
    for number, line in enumerate(lines[first:], first + 1):
        place = f"{where}, line {number}"
        if line == "\\end\\":
            _check_counts(grams, declared, where)
            return grams
        if section := _SECTION.fullmatch(line):
            if (order := int(section[1])) not in declared:
                raise InvalidInput(f"{place}: the header announces no {order}-grams")
        elif line and order:
            _add_gram(grams, unicodedata.normalize("NFC", line).split(), order, place)
        elif line:
            if not (count := _COUNT.fullmatch(line)):
                raise InvalidInput(f"{place}: expected 'ngram 1=COUNT', but found {quote(line)}")
            if not 1 <= int(count[1]) <= HIGHEST_ORDER:
                raise InvalidInput(f"{place}: the order is {count[1]}; trigrams are the most")
            declared[int(count[1])] = int(count[2])
    raise InvalidInput(f"{where} is cut short: it has no \\end\\ line")


def _add_gram(grams: Grams, fields: list[str], order: int, place: str) -> None:
    if len(fields) - order not in (1, 2):
        raise InvalidInput(
            f"{place}: a {order}-gram has a log-probability, its words and perhaps a back-off "
            f"weight, but this line has {len(fields)} fields"
        )
    words = tuple(fields[1 : order + 1])
    if words in grams:
        raise InvalidInput(f"{place}: {quote(' '.join(words))} is listed twice")
    if order > 1 and (unknown := [word for word in words if (word,) not in grams]):
        raise InvalidInput(f"{place}: {quote(unknown[0])} is not among the 1-grams")
    backoff = fields[-1] if len(fields) == order + 2 else "0"
    grams[words] = _nats(fields[0], 0.0, place), _nats(backoff, -_NEVER, place)


def _nats(field: str, most: float, place: str) -> float:
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not value <= most + 1e-4:
        raise InvalidInput(f"{place}: {quote(field)} is not a logarithm of at most {most:g}")
    return min(max(value, _NEVER), most) * math.log(10)


def _check_counts(grams: Grams, declared: dict[int, int], where: str) -> None:
    if not grams:
        raise InvalidInput(f"{where} has no n-grams")
    found = Counter(map(len, grams))
    for order, count in declared.items():
        if found[order] != count:
            raise InvalidInput(
                f"{where} announces {count:,} {order}-grams, but holds {found[order]:,}"
            )
