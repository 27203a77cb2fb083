"""Compiles kernels: loops over plain arrays, which trust their callers to pass the right shapes.

Numba's cache notices changes to a kernel's own file only, so no kernel calls one in another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])

# Full fastmath would assume that there are no infinities, and -inf is how we say "impossible".
_SAFE_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` to run without the GIL, and cache the result on disk."""
    return _compile(function, nogil=True, cache=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, so needs no reference counts: they outweigh short loops."""
    return _compile(function, nogil=True, cache=True, _nrt=False)


def inner(function: Function) -> Function:
    """A lean part of other kernels, which is compiled into them. Python must never call it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"fastmath": _SAFE_FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, njit(**options)(function))
