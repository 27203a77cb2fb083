"""Names for the array types that the engine passes around. Time is always the first axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Values = NDArray[Any]
"""Observations: frames as (T, D) float32 or float64, or symbols as (T,) int64."""
