"""CSV, TSV and plain text: find the delimiter and the header, whoever saved the file."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from trellis_hmm.core.base.threads import one_ahead
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.blocks import (
    SAMPLE_ROWS,
    Table,
    blocks_of_text,
    without_later_comments,
)
from trellis_hmm.core.formats.features.headers import count_known, split_header
from trellis_hmm.core.formats.features.rows import read_rows
from trellis_hmm.core.formats.reading.delimited import LONGEST_LINE, Row, split_line, split_rows
from trellis_hmm.core.formats.reading.encodings import as_utf8
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines
from trellis_hmm.core.formats.reading.numbers import is_number
from trellis_hmm.core.formats.reading.options import Target
from trellis_hmm.core.formats.reading.times import is_time


def read_table(file: File, reading: Reading) -> Iterator[Example]:
    raw = as_utf8(file.read(reading.limits), file.where, partial(reading.warn_once, file.where))
    top = raw[: raw.find(b"\n", 2 * LONGEST_LINE) + 1 or None].decode()
    text, comment = _without_comments(top)
    lines = _first_lines(text)
    delimiter = _choose_delimiter(lines)
    sample = list(islice(split_rows(text, delimiter, file.where), SAMPLE_ROWS))
    header: list[str] | None
    # Such a table of one feature was once read as two bare columns under a title.
    if _has_row_names(lines, delimiter) and not (
        len(sample[0].cells) == 1 and reading.options.target == Target(2)
    ):
        header, body = ["", *sample[0].cells], sample[1:]
    else:
        header, body = split_header(sample, file.where, reading)
    if header is None and comment:  # numpy.savetxt writes the header as a comment.
        names = split_line(comment.lstrip("#% "), delimiter)
        if len(names) == len(body[0].cells) and (count_known(names) or not names[0]):
            header = names
    if header is None and delimiter == ",":
        _refuse_split_decimals(body, has_title=len(body) < len(sample), where=file.where)
    # In bare columns of numbers, as for gnuplot. Elsewhere a blank line is more likely stray.
    is_bare = header is None and delimiter == " "
    gaps_divide = is_bare and "#" not in top.split("\n", body[0].line - 1)[-1]
    header = header or _opensmile_header(body, delimiter)
    table = Table(file, header, body, delimiter=delimiter, gaps_divide=gaps_divide)
    return read_rows(table, one_ahead(blocks_of_text(raw, delimiter, table)), reading)


def looks_like_table(text: str) -> bool:
    """Whether the start of a file is mostly numbers and dates, as prose is not."""
    lines = _first_lines(_without_comments(text)[0])
    delimiter = _choose_delimiter(lines)
    cells = _cells(lines[len(lines) // 2 :], delimiter)
    is_numeric = any(map(is_number, cells)) and (
        sum(is_number(cell) or is_time(cell) for cell in cells) >= len(cells) / 2
    )
    return is_numeric or (_has_row_names(lines, delimiter) and lines[0][0] == '"')


def _has_row_names(lines: list[str], delimiter: str) -> bool:
    """R begins each row with its name or number, for which the header has no cell."""
    if len(lines) < 2:
        return False
    header = split_line(lines[0], delimiter)
    if len(split_line(lines[1], delimiter)) != len(header) + 1 or any(map(is_number, header)):
        return False
    rows = [split_line(line, delimiter) for line in lines[1:]]
    names = [row[0] for row in rows]
    is_quoted = lines[0][0] == lines[1][0] == '"' and (len(header) > 1 or lines[1][-1] != '"')
    is_counted = len(header) > 1 and names == [str(n + 1) for n in range(len(rows))]
    is_last_filled = any(row[-1].strip() for row in rows)
    return (is_quoted or is_counted) and is_last_filled and len(set(names)) == len(names)


def _opensmile_header(body: list[Row], delimiter: str) -> list[str] | None:
    """Its rows can be told even where the header was switched off."""
    cells = body[0].cells
    if delimiter == ";" and re.match(r"'[^;]*';\d+\.\d{6};", ";".join(cells)):
        return ["name", "frameTime", *map(str, range(len(cells) - 2))]
    return None


def _without_comments(text: str) -> tuple[str, str]:
    """Blank out comments, keeping line numbers; also return the last one above the rows."""
    if hint := re.match(r'"?sep=.[^\n]*', text):  # Excel's
        text = text[hint.end() :]
    above, n_lines = "", 0
    for number, line in numbered_lines(text):
        if line[0] not in "#%" or re.match(r"#([A-Z/0]+[!?]|N/A)", line):  # a spreadsheet's error
            break
        above, n_lines = line, number
    if above:
        text = "\n" * n_lines + "".join(text.split("\n", n_lines)[n_lines:])
    return without_later_comments(text.encode()).decode(), above


def _first_lines(text: str) -> list[str]:
    return [line for _, line in islice(numbered_lines(text), SAMPLE_ROWS)]


def _choose_delimiter(lines: list[str]) -> str:
    """Judged on the later lines, which are data even under a long title."""
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    lines = lines[len(lines) // 2 :][:10]
    for delimiter in ("\t", ";", "|"):  # With these, a comma is a decimal mark.
        if sum(len(split_line(line, delimiter)) > 1 for line in lines) > len(lines) / 2:
            return delimiter
    if any(" " in line for line in lines) and all(map(is_number, _cells(lines, " "))):
        return " "
    has_commas = any("," in line for line in lines)
    return "," if has_commas or not any(" " in line for line in lines) else " "


def _cells(lines: list[str], delimiter: str) -> list[str]:
    return [cell for line in lines for cell in split_line(line, delimiter) if cell.strip()]


def _refuse_split_decimals(body: list[Row], *, has_title: bool, where: str) -> None:
    """One column with decimal commas looks just like two columns of whole numbers."""
    lines = [",".join(row.cells) for row in body]
    if not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in lines):
        return
    for row, line in zip(body, lines, strict=True):
        if "," in line and (has_title or re.search(r"^-0,|,0\d", line)):
            raise InvalidInput(
                f"{where}, line {row.line}: {line!r} could be two columns or one number with a "
                "decimal comma; write decimal points, or a header that names both columns"
            )
