"""Compiled loops over plain arrays. They check nothing: callers pass the right shapes.

Numba's cache notices changes to a kernel's own file only, so no kernel calls one in another file.
"""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])

# Full fastmath would assume that there are no infinities, and -inf is how we say "impossible".
_SAFE_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` to run without the GIL, and cache the result on disk."""
    compile_ = njit(nogil=True, cache=True, fastmath=_SAFE_FASTMATH, error_model="numpy")
    return cast(Function, compile_(function))
