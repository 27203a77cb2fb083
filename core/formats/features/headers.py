"""Find the header among the first rows of a table or a sheet."""

import re
from collections import Counter
from itertools import takewhile

import numpy as np
import pyarrow as pa

from trellis_hmm.core.data.columns import find_names
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.guesses import KNOWN_COLUMNS, SYMBOL_ADVICE, SYMBOLS
from trellis_hmm.core.formats.reading.delimited import Row, column_key
from trellis_hmm.core.formats.reading.files import Reading
from trellis_hmm.core.formats.reading.numbers import is_missing, is_number, to_floats_leniently
from trellis_hmm.core.formats.reading.roles import ColumnRoles
from trellis_hmm.core.formats.reading.times import is_time


def split_header(
    sample: list[Row], where: str, reading: Reading
) -> tuple[list[str] | None, list[Row]]:
    """The header, if there is one, and the rows under it. Lines above it are a title."""
    with_numbers = [row.cells for row in sample if any(map(is_number, row.cells))]
    if len(sample) > 1 and _is_expected_header(sample[0].cells, reading, bool(with_numbers)):
        return sample[0].cells, sample[1:]
    if not with_numbers:
        if len(sample) < 2:
            raise InvalidInput(f"{where} holds no rows of numbers")
        reading.guesses.headers[where] = [cell.strip() for cell in sample[0].cells]
        raise InvalidInput(f"{where} holds no rows of numbers; {SYMBOL_ADVICE}")
    width = Counter(map(len, reversed(with_numbers))).most_common(1)[0][0]
    typical = [cells for cells in with_numbers if len(cells) == width][-5:]
    numeric = [i for i in range(width) if any(is_number(cells[i]) for cells in typical)]
    headers: list[int] = []
    for index, (_, cells) in enumerate(sample[:-1]):
        if headers and count_known(sample[headers[-1]].cells) and _is_data(cells, numeric):
            break  # even if its id or label is a word such as "start"
        if _is_header(cells, numeric):
            headers.append(index)
        elif _is_data(cells, numeric):
            break
    if headers:
        index = max(headers, key=lambda i: (count_known(sample[i].cells), i))
        return _with_levels(sample, index)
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
    elif len(sample) > 2 and _stands_apart(sample):
        reading.warn_once(
            where,
            "the first row is taken as a frame, but is unlike the others; if it names the "
            "columns, list those names as `features` in `columns`",
        )
    return None, sample


def _is_expected_header(cells: list[str], reading: Reading, has_numbers: bool) -> bool:
    """A header of numbers, or one above words, can only be told by the names that are wanted."""
    stated, target = reading.options.columns or ColumnRoles(), reading.options.target
    names = {cell.strip() for cell in cells}
    if not has_numbers:
        is_stated = stated.symbol is not None and find_names([stated.symbol], [*names]) != [None]
        could_have_roles = target is not None and target.dimension is None and len(cells) > 1
        return is_stated or could_have_roles or any(column_key(name) in SYMBOLS for name in names)
    wanted = set(stated.features or (target and target.columns) or ())
    could_be_places = wanted <= {str(number + 1) for number in range(len(cells))}
    return wanted <= names and all(map(is_number, wanted)) and not could_be_places


def _with_levels(sample: list[Row], index: int) -> tuple[list[str], list[Row]]:
    """pandas writes a row for each level of the names, as for yfinance, then one for the index."""
    header, body = sample[index].cells, sample[index + 1 :]
    width = max(i for i, name in enumerate(header) if name.strip()) + 1
    rows = [row.cells[1:width] for row in reversed(sample[: index + 1])]
    levels = list(takewhile(lambda names: len(names) == width - 1 and all(names), rows))[::-1]
    if width < 2 or len(levels) < 2:
        return header, body
    first, *others = body[0].cells
    if len(body) > 1 and not any(others) and not is_number(first) and not is_time(first):
        body = body[1:]
    elif len(set(levels[-1])) < width - 1 and not count_known(header):
        first = header[0]
    else:  # The rows above are a title.
        return header, body
    varied = [level for level in levels if len(set(level)) > 1] or levels[:1]
    return [first, *map(" ".join, zip(*varied, strict=True))], body


def _stands_apart(sample: list[Row]) -> bool:
    """Rising numbers, such as wavelengths, above others that are fractions or far smaller."""
    first, others = sample[0].cells, [cell for row in sample[1:] for cell in row.cells]
    if len(first) < 2 or not all(re.fullmatch(r"\d+(\.\d+)?", cell) for cell in first):
        return False
    heads, values = np.array(first, float), np.abs(to_floats_leniently(pa.array(others)))
    is_whole = "." not in "".join(first) and all(re.search("[.,eE]", cell) for cell in others)
    return bool((np.diff(heads) > 0).all() and (is_whole or heads[0] / 10 > values.max()))


def _is_header(cells: list[str], numeric: list[int]) -> bool:
    names = [cells[i].strip() for i in numeric if i < len(cells)]
    if count_known(cells) and sum(map(bool, names)) > len(numeric) / 2:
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


def count_known(cells: list[str]) -> int:
    return sum(column_key(cell) in KNOWN_COLUMNS for cell in cells)


def _counts_columns(cells: list[str]) -> bool:
    return bool(cells) and all(cell.strip() == str(index) for index, cell in enumerate(cells))
