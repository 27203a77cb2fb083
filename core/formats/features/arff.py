"""Weka's ARFF, as openSMILE writes it: a row per frame."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import SAMPLE_ROWS, Table, blocks_of_rows
from trellis_hmm.core.formats.features.guesses import KNOWN_COLUMNS
from trellis_hmm.core.formats.features.rows import read_rows
from trellis_hmm.core.formats.reading.delimited import Row, column_key
from trellis_hmm.core.formats.reading.descriptions import COLUMNS
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,]*+)\s*+(,|$)")


def read_arff(file: File, reading: Reading) -> Iterator[Example]:
    lines = (item for item in numbered_lines(reading.text_of(file)) if item[1][0] != "%")
    header, last_kind = _read_header(lines, file.where, reading)
    if last_kind == "unknown":  # openSMILE's type and value for a class that it was not told
        lines = ((number, re.sub(r",unknown$", ",?", line)) for number, line in lines)
    rows = (
        Row(number, _split(line, len(header), f"{file.where}, line {number}"))
        for number, line in lines
    )
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InvalidInput(f"{file.where} has no rows after @data")
    table = Table(file, header, sample)
    return read_rows(table, blocks_of_rows(chain(sample, rows), table), reading)


def _read_header(
    lines: Iterator[tuple[int, str]], where: str, reading: Reading
) -> tuple[list[str], str]:
    """The attributes' names, and the type of the last."""
    names: list[str] = []
    kind = ""
    for number, line in lines:
        if line.lower() == "@data" and names:
            break
        if line.lower().startswith("@relation"):
            continue
        if not (attribute := _ATTRIBUTE.fullmatch(line)):
            raise InvalidInput(f"{where}, line {number}: expected @attribute, not {quote(line)}")
        names.append(_unquoted(attribute[1]))
        reading.limits.check("dimensions", len(names) - len(KNOWN_COLUMNS), where)
        if (kind := attribute[2].lower()).startswith("relational"):
            raise InvalidInput(
                f"{where}, line {number}: relational attributes are not supported; "
                "use a row per frame, or the .ts format"
            )
    keys = [column_key(name) for name in names]
    # By Weka's convention a nominal attribute in last place is the class, whatever its name.
    stated = reading.options.columns
    is_class = kind.startswith("{") and keys[-1] not in KNOWN_COLUMNS
    is_class = is_class and not {*keys} & {*COLUMNS["label"]}
    if is_class and not (stated and names[-1] in stated.names):
        names[-1] = "label"
    return names, kind


def _split(line: str, width: int, where: str) -> list[str]:
    if line.startswith("{"):
        raise InvalidInput(f"{where}: sparse rows are not supported; write every value")
    if "'" not in line and '"' not in line:
        return ["" if cell.strip() == "?" else cell for cell in line.split(",", width)]
    cells: list[str] = []
    position = 0
    while len(cells) <= width and (cell := _CELL.match(line, position)):
        cells.append("" if cell[1].strip() == "?" else _unquoted(cell[1]))
        position = cell.end()
        if not cell[2]:
            break
    return cells


def _unquoted(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if re.fullmatch(_QUOTED, text) else text
