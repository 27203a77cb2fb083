"""Checks on arrays of parameters. Errors name the entry at fault."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.errors import InvalidInput

SUM_TOLERANCE = 1e-6
SMALLEST_VARIANCE = 1e-100  # Squared distances divided by it stay inside float64.


def check_shape(values: Floats, shape: tuple[int, ...], where: str) -> None:
    if values.shape != shape:
        raise InvalidInput(f"{where} must have shape {shape}, not {values.shape}")


def check_range(values: Floats, lowest: float, highest: float, where: str) -> None:
    wrong = ~((values >= lowest) & (values <= highest))
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        sign = "positive, " if lowest > 0 else ""
        raise InvalidInput(
            f"{where}{''.join(f'[{i}]' for i in place)} is {values[place]}; "
            f"it must be {sign}finite and from {lowest:g} to {highest:g}"
        )


def check_distribution(values: Floats, where: str) -> None:
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise InvalidInput(f"{where} holds {values[wrong][0]}, which is not a probability")
    with np.errstate(over="ignore"):
        total = values.sum()
    if abs(total - 1) > SUM_TOLERANCE:
        raise InvalidInput(f"{where} sums to {total:.9g}, not 1")
