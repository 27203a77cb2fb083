"""Keeps what is derived from immutable parameters for as long as those live."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

Parameters = TypeVar("Parameters")
Derived = TypeVar("Derived")


def derived_once(derive: Callable[[Parameters], Derived]) -> Callable[[Parameters], Derived]:
    """The result must not refer back to the argument, or neither would ever be freed."""
    cache: WeakKeyDictionary[Parameters, Derived] = WeakKeyDictionary()

    @wraps(derive)
    def cached(parameters: Parameters) -> Derived:
        derived = cache.get(parameters)
        if derived is None:
            derived = cache[parameters] = derive(parameters)
        return derived

    return cached
