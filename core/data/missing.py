"""Missing values: NaN in frames, and a reserved number among symbols."""

import weakref
from typing import Any

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Values
from trellis_hmm.core.errors import InvalidInput

MISSING = -1

_looked_at: dict[int, bool] = {}


def missing_in(values: Values) -> Bools:
    found: Bools = values == MISSING if values.ndim == 1 else np.isnan(values)
    return found


def has_missing(values: Values) -> bool:
    """Remembered for a read-only array, so that complete data is looked through only once."""
    if (found := _looked_at.get(id(values))) is None:
        least = values.min(initial=0)
        found = bool(least < 0 if values.ndim == 1 else np.isnan(least))
        if not values.flags.writeable:
            _looked_at[id(values)] = found
            weakref.finalize(values, _looked_at.pop, id(values), None)
    return found


def count_missing(values: Values) -> int:
    return int(missing_in(values).sum()) if has_missing(values) else 0


def refuse_missing(values: Values, where: str, taker: str) -> None:
    if has_missing(values):
        frame, *column = np.argwhere(missing_in(values))[0]
        place = f"frame {frame}, column {column[0]}" if column else f"position {frame}"
        raise InvalidInput(f"{where}: {place} is missing, but {taker} takes no missing values")


def with_nulls(values: Values) -> list[Any]:
    """As JSON has them."""
    shown = np.where(missing_in(values), np.array(None), values) if has_missing(values) else values
    return list(shown.tolist())
