"""FASTA: DNA, RNA or proteins, as one sequence of named symbols for each record."""

import re
from collections.abc import Iterator
from string import ascii_uppercase

import numpy as np

from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

FASTA_SUFFIXES = (".fasta", ".fa", ".fna", ".faa", ".ffn", ".fas")

_LETTERS = ascii_uppercase + "*"
_BASES, _AMBIGUOUS_BASES = "ACGTU", "NRYSWKMBDHVX"
_AMBIGUOUS_ACIDS = "XBZJ"
_GAPS = "-."


def looks_like_fasta(text: str) -> bool:
    return re.match(r"\s*>[^\n]*\n\s*[A-Za-z*.-]{10,}[ \t]*(\n|$)", text) is not None


def read_fasta(file: File, reading: Reading) -> Iterator[Example]:
    """Case means nothing. A letter that stands for several, or a gap, is a missing value."""
    records = list(_records(file, reading))
    is_protein = file.suffix == ".faa" or not _are_bases("".join(text for _, text in records))
    unknown = _AMBIGUOUS_ACIDS if is_protein else _AMBIGUOUS_BASES
    codes = np.full(128, MISSING)
    for place, letter in enumerate(_LETTERS):
        codes[ord(letter)] = MISSING if letter in unknown else place
    for name, text in records:
        where = f"{file.where}, record {quote(name)}"
        if not text:
            raise InvalidInput(f"{where} has no letters")
        reading.limits.check("frames", len(text), where)
        symbols = Named(tuple(_LETTERS), codes[np.frombuffer(text.encode(), np.uint8)]).compact()
        yield Example(Description(name), symbols.codes, alphabet=symbols.names)


def _records(file: File, reading: Reading) -> Iterator[tuple[str, str]]:
    name, lines, count = None, list[str](), 0
    for number, line in numbered_lines(reading.text_of(file)):
        where = f"{file.where}, line {number}"
        if line.startswith(">"):
            if name is not None:
                yield name, "".join(lines)
            reading.limits.check("sequences", count := count + 1, where)
            first_word = "".join(line[1:].split()[:1])
            name, lines = clean_text(first_word, f"{where}: the id") or f"{file.id}#{count}", []
        elif not line.startswith((";", "#")):
            if name is None:
                raise InvalidInput(f"{where}: a FASTA record begins with a line such as >name")
            if stray := re.search(rf"[^A-Za-z*\s{re.escape(_GAPS)}]", line):
                raise InvalidInput(f"{where}: {quote(stray[0])} is no base or amino acid")
            lines.append("".join(line.upper().split()))
    if name is None:
        raise InvalidInput(f"{file.where} holds no FASTA record")
    yield name, "".join(lines)


def _are_bases(text: str) -> bool:
    """Most amino acids' letters are also codes for an uncertain base, but those are rare."""
    n_plain = sum(map(text.count, _BASES + "N" + _GAPS))
    return set(text) <= set(_BASES + _AMBIGUOUS_BASES + _GAPS) and n_plain >= 0.7 * len(text)
