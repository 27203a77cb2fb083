"""Probabilities as mantissa · 2^exponent, which neither underflow nor need a logarithm."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats

LN2 = float(np.log(2.0))


class Cells(NamedTuple):
    """One probability for each of T frames and of n states. Zero has the exponent -inf."""

    mantissa: Floats  # (T, n)
    exponent: Floats  # (T, n)


def split_exponents(probabilities: Floats) -> Cells:
    mantissa, exponent = np.frexp(np.ascontiguousarray(probabilities, np.float64))
    return Cells(mantissa, np.where(probabilities > 0, exponent, -np.inf))


def as_logs(mantissa: Floats, exponent: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        logs: Floats = np.log(mantissa)
    logs += exponent * LN2
    return logs


def from_logs(logs: Floats) -> Cells:
    bits = logs / LN2
    exponent = np.floor(bits)
    fraction = np.subtract(bits, exponent, out=np.zeros(bits.shape), where=bits > -np.inf)
    return Cells(np.exp2(fraction), exponent)
