"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import chain

# A spreadsheet whose list separator is a semicolon or a tab starts a new cell after each.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def write_csv(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> str:
    """Text that a spreadsheet would run gets a leading apostrophe; None is an empty cell."""
    output = io.StringIO()
    csv.writer(output).writerows(
        [_FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell for cell in row]
        for row in chain([header], rows)
    )
    return output.getvalue()
