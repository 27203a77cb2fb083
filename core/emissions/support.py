"""The values that a family gives a density to, and the refusal of all others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput


class Support(NamedTuple):
    """Of one column. NaN is a missing value, and lies outside no support."""

    wording: str  # continues "but"
    lowest: float = -np.inf
    highest: float = np.inf
    is_whole: bool = False


ANY_NUMBER = Support("any number will do")


def check_support(
    supports: Sequence[Support], frames: Values, where: str, columns: Sequence[str] | None = None
) -> None:
    """`supports` has one entry for each column, or one for all."""
    if all(support == ANY_NUMBER for support in supports):
        return
    _, lowest, highest, is_whole = map(np.array, zip(*supports, strict=True))
    wrong = (frames < lowest) | (frames > highest) | (is_whole & (frames > np.floor(frames)))
    if wrong.any():
        frame, column = np.unravel_index(wrong.argmax(), wrong.shape)
        name = f" ({quote(columns[column])})" if columns else ""
        raise InvalidInput(
            f"{where}: frame {frame}, column {column}{name} is {frames[frame, column]!s}, "
            f"but {supports[column % len(supports)].wording}"
        )
