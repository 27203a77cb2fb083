"""CSV, TSV and plain text: find the delimiter and the header, whoever saved the file."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.columns import KNOWN_COLUMNS
from trellis_hmm.core.formats.features.rows import Table, read_rows
from trellis_hmm.core.formats.reading.delimited import Row, column_key, split_line, split_rows
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines
from trellis_hmm.core.formats.reading.numbers import is_missing, is_number

_SAMPLE_ROWS = 60
_LATER_COMMENT = re.compile(r"^#+( [^\n]*)?$", re.MULTILINE)  # "#7" may be an id


def read_table(file: File, reading: Reading) -> Iterator[Example]:
    text, comment = _without_comments(reading.text_of(file))
    delimiter = _choose_delimiter(_first_lines(text))
    rows = split_rows(text, delimiter, file.where)
    sample = list(islice(rows, _SAMPLE_ROWS))
    if not any(is_number(cell) for row in sample for cell in row.cells):
        raise InvalidInput(f"{file.where} holds no rows of numbers")
    header, body = _split_header(sample, file.where, reading)
    if header is None and comment:  # numpy.savetxt writes the header as a comment.
        names = split_line(comment.lstrip("#% "), delimiter)
        if len(names) == len(body[0].cells) and (_count_known(names) or not names[0]):
            header = names
    if header is None and delimiter == ",":
        _refuse_split_decimals(body, has_title=len(body) < len(sample), where=file.where)
    table = Table(header, body, chain(body, rows), expect_commas=delimiter == ";")
    return read_rows(table, file, reading)


def looks_like_table(text: str) -> bool:
    """Whether the start of a file is mostly numbers, as prose is not."""
    lines = _first_lines(_without_comments(text)[0])
    delimiter = _choose_delimiter(lines)
    return _share_of_numbers(lines[len(lines) // 2 :], delimiter) >= 0.5


def _without_comments(text: str) -> tuple[str, str]:
    """Blank out comments, keeping line numbers; also return the last one above the rows."""
    text = re.sub(r'\A"?sep=.[^\n]*', "", text)  # Excel's hint
    above, n_lines = "", 0
    for number, line in numbered_lines(text):
        if line[0] not in "#%" or re.match(r"#([A-Z/0]+[!?]|N/A)", line):  # a spreadsheet's error
            break
        above, n_lines = line, number
    if above:
        text = "\n" * n_lines + "".join(text.split("\n", n_lines)[n_lines:])
    return (_LATER_COMMENT.sub("", text) if "#" in text else text), above


def _first_lines(text: str) -> list[str]:
    return [line for _, line in islice(numbered_lines(text), _SAMPLE_ROWS)]


def _choose_delimiter(lines: list[str]) -> str:
    """Judged on the later lines, which are data even under a long title."""
    lines = [line for line in lines if re.search(r"\d", line)]
    lines = lines[len(lines) // 2 :][:10]
    for delimiter in ("\t", ";", "|"):  # With these, a comma is a decimal mark.
        if sum(len(split_line(line, delimiter)) > 1 for line in lines) > len(lines) / 2:
            return delimiter
    if any(" " in line for line in lines) and _share_of_numbers(lines, " ") == 1:
        return " "
    has_commas = any("," in line for line in lines)
    return "," if has_commas or not any(" " in line for line in lines) else " "


def _share_of_numbers(lines: list[str], delimiter: str) -> float:
    cells = [cell for line in lines for cell in split_line(line, delimiter) if cell.strip()]
    return sum(map(is_number, cells)) / max(1, len(cells))


def _split_header(
    sample: list[Row], where: str, reading: Reading
) -> tuple[list[str] | None, list[Row]]:
    """The header, if there is one, and the rows under it. Lines above it are a title."""
    with_numbers = [row.cells for row in sample if any(map(is_number, row.cells))]
    width = Counter(map(len, reversed(with_numbers))).most_common(1)[0][0]
    typical = [cells for cells in with_numbers if len(cells) == width][-5:]
    numeric = [i for i in range(width) if any(is_number(cells[i]) for cells in typical)]
    headers: list[int] = []
    for index, (_, cells) in enumerate(sample[:-1]):
        if headers and _count_known(sample[headers[-1]].cells) and _is_data(cells, numeric):
            break  # even if its id or label is a word such as "start"
        if _is_header(cells, numeric):
            headers.append(index)
        elif _is_data(cells, numeric):
            break
    if headers:
        index = max(headers, key=lambda i: (_count_known(sample[i].cells), i))
        return sample[index].cells, sample[index + 1 :]
    while len(sample) > 1 and _is_title(sample[0].cells):
        sample = sample[1:]
    if len(sample) > 1 and _counts_columns(sample[0].cells):
        values = [cell for row in sample[1:] for cell in row.cells]
        if len(numeric) > 1 and all(re.search("[.,eE]", cell) for cell in values):
            reading.warn_once(where, "the first row, 0, 1, …, is taken as pandas' column numbers")
            return sample[0].cells, sample[1:]
        if len(numeric) > 1 or all("." in cell for cell in values):
            reading.warn_once(
                where, "the first row is taken as a frame, but may number the columns"
            )
    return None, sample


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    names = [cells[i].strip() for i in numeric if i < len(cells)]
    if _count_known(cells) and sum(map(bool, names)) > len(numeric) / 2:
        has_fractions = any(is_number(name) and re.search("[.,]", name) for name in names)
        return not has_fractions or not all(map(is_number, names))
    if not cells[0].strip() and _counts_columns(cells[1:]):  # pandas, with its index
        return True
    is_named = sum(not is_missing(name) for name in names) >= max(1, len(numeric) - 1)
    is_title = len(numeric) > 1 and cells[0].strip() != "" and _is_title(cells)
    return is_named and not is_title and not any(map(is_number, names))


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    """All numbers, whatever the width; or mostly numbers where the other rows have them."""
    if all(is_number(cell) or is_missing(cell) for cell in cells):
        return True
    return sum(i < len(cells) and is_number(cells[i]) for i in numeric) > len(numeric) / 2


def _is_title(cells: list[str]) -> bool:
    written = [cell for cell in cells if cell.strip()]
    return len(written) == 1 and not is_missing(written[0]) and written[0].strip()[0].isalpha()


def _count_known(cells: list[str]) -> int:
    return sum(column_key(cell) in KNOWN_COLUMNS for cell in cells)


def _counts_columns(cells: list[str]) -> bool:
    return bool(cells) and all(cell.strip() == str(index) for index, cell in enumerate(cells))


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
