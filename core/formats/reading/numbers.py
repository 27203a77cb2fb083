"""Numbers in text, with a decimal point or a decimal comma but never a guess between them."""

import math
import re
from collections.abc import Sequence

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput

_NUMBER = re.compile(r"[-+\u2212]?(\d++([.,]\d++|\.)?|[.,]\d++)([eE][-+\u2212]?\d++)?")
_MISSING = re.compile(
    r"|\?|-+|[-+]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    """Blank, or one of the words that programs put where a number should be."""
    return _MISSING.fullmatch(cell.strip()) is not None


def parse_numbers(cells: Sequence[str], where: str) -> list[float]:
    """For formats that programs write, where the decimal mark is always a point."""
    try:
        return list(map(float, cells))
    except ValueError:
        wrong = next(cell for cell in cells if not _is_float(cell))
        raise InvalidInput(f"{where}: {quote(wrong.strip())} is not a number") from None


def _is_float(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


class NumberReader:
    """Reads a table's rows, and holds all of them to one decimal mark."""

    def __init__(self, names: Sequence[str], where: str, *, expect_commas: bool) -> None:
        self._names, self._where = names, where
        self._point_line = self._comma_line = 0
        self._comma_is_decimal = expect_commas

    def read(self, cells: Sequence[str], line: int) -> list[float]:
        joined = "".join(cells)
        if "." in joined and not self._point_line:
            self._point_line = line
        if "_" not in joined:  # which float() would let through
            try:
                values = list(
                    map(float, self._with_points(cells, line) if "," in joined else cells)
                )
                if math.isfinite(sum(values)):
                    return values
            except ValueError:
                pass
        return [self._read_cell(c, name, line) for c, name in zip(cells, self._names, strict=True)]

    def finish(self) -> None:
        """Refuse a table whose commas might be separating thousands."""
        if self._comma_line and self._point_line:
            raise InvalidInput(
                f"{self._where}: line {self._comma_line} has a comma in a number and line "
                f"{self._point_line} a point; use one decimal mark and no thousands separators"
            )
        if self._comma_line and not self._comma_is_decimal:
            raise InvalidInput(
                f"{self._where}, line {self._comma_line}: the commas in the numbers could mark "
                "decimals or thousands; write decimal points and no thousands separators"
            )

    def _with_points(self, cells: Sequence[str], line: int) -> list[str]:
        self._comma_line = self._comma_line or line
        self._comma_is_decimal = self._comma_is_decimal or any(
            "," in cell and not _THOUSANDS.fullmatch(cell.strip()) for cell in cells
        )
        return [cell.replace(",", ".") for cell in cells]

    def _read_cell(self, cell: str, name: str, line: int) -> float:
        cell = cell.strip()
        if is_number(cell):
            value = float(cell.replace(",", ".").replace("\u2212", "-"))
            if math.isfinite(value):
                return value
        hint = ""
        if re.fullmatch(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?", cell):
            hint = "; save it without thousands separators"
        fault = f"{quote(cell)} is not a finite number{hint}" if cell else "the cell is empty"
        raise InvalidInput(f"{self._where}, line {line}, column {name}: {fault}")
