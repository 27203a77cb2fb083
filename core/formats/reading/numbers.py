"""Numbers in text, with a decimal point or a decimal comma but never a guess between them."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trellis_hmm.core.base.arrays import Bools, Floats
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput

_NUMBER = re.compile(r"[-+\u2212]?(\d++([.,]\d++|\.)?|[.,]\d++)([eE][-+\u2212]?\d++)?")
_GAP = r"|\?|\.|-+|[-+]?nan|#?n/?a|<na>|null|none"
_MISSING = re.compile(rf"{_GAP}|[-+]?(inf|infinity)|#[a-z/0]+[!?]?", re.IGNORECASE)
_PROBED = 1000


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    """Blank, or one of the words that programs put where a number should be."""
    return _MISSING.fullmatch(cell.strip()) is not None


def are_gaps(cells: pa.Array) -> Bools:
    """Which trimmed cells say that there is no value. Infinity and #DIV/0! are faults instead."""
    found = pc.match_substring_regex(cells, f"^({_GAP})$", ignore_case=True)
    return np.asarray(found.to_numpy(zero_copy_only=False), bool)


def to_floats(cells: pa.Array) -> Floats | None:
    """None unless every cell is a number as programs write them. A null becomes NaN."""
    try:
        if len(cells) > _PROBED:  # Arrow is slow to fail, as it goes on to word every fault.
            cells[:_PROBED].cast(pa.float64(), safe=False)
        values: Floats = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    return values


def to_floats_leniently(cells: pa.Array) -> Floats:
    """With either decimal mark, and NaN for whatever is no number."""
    cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".")
    if (values := to_floats(cells)) is None:
        cells = pc.replace_substring(cells, "\u2212", "-")
        fits = pc.match_substring_regex(cells, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        values = pc.if_else(fits, cells, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return values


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
