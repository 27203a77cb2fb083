"""Rows as spreadsheets write them, for feature tables and labels.csv alike."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from trellis_hmm.core.base.limits import MIB
from trellis_hmm.core.errors import InvalidInput, TooLarge

DELIMITERS = ("\t", ";", ",", "|")
LONGEST_LINE = 4 * MIB  # Split into cells, a line takes many times its length.


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str, delimiter: str, where: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold anything. A space as delimiter stands for any run of white space."""
    matches = islice(re.finditer(r"[^\n]*\n|[^\n]+", text), first_line - 1, None)
    lines = (_bounded(match[0], where) for match in matches)
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    else:  # The strict reader takes no space between a closing quote and the delimiter.
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InvalidInput(
            f"{where}, line {line}: a quotation mark is unmatched or a cell is too long ({error})"
        ) from None


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, leniently, for trying delimiters out."""
    line = line[:LONGEST_LINE]
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def column_key(name: str) -> str:
    """A column's name without the case, spaces and punctuation that people vary."""
    return re.sub(r"[\W_]+", "", name).casefold()


def _bounded(line: str, where: str) -> str:
    if len(line) > LONGEST_LINE:
        raise TooLarge(f"{where} has a line of over {LONGEST_LINE:,} characters; a row is a frame")
    return line
