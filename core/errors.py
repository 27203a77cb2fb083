"""Errors whose message is written for the user: it names the cause and the place."""

from collections.abc import Iterator
from contextlib import contextmanager


class TrellisError(Exception):
    """The base of every error that Trellis raises on purpose."""


class InvalidInput(TrellisError, ValueError):
    """Data, parameters or options that cannot be used."""


class TooLarge(InvalidInput):
    """Input past one of the configured limits."""


class NotFound(TrellisError):
    """A data set, sequence, model or job that does not exist."""


class Conflict(TrellisError):
    """A request that contradicts what is stored: a name that is taken, or something in use."""


class Unavailable(TrellisError):
    """Storage, the database or the broker failed; the same request may work later."""


def refuse(problem: TrellisError) -> None:
    """The usual way to meet a problem. A dry run notes it instead, and goes on."""
    raise problem


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InvalidInput`, which keeps its type."""
    try:
        yield
    except InvalidInput as error:
        raise type(error)(f"{place}: {error}") from None
