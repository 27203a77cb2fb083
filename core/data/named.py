"""Symbols and known states that go by name. A sequence numbers them by a list of its own."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.errors import InvalidInput


class Named(NamedTuple):
    names: tuple[str, ...]
    codes: Ints  # (T,) places in `names`, or MISSING

    @classmethod
    def of(cls, cells: Sequence[str | None]) -> "Named":
        names = in_order(set(cells) - {None})
        places = {None: MISSING} | {name: place for place, name in enumerate(names)}
        return cls(names, np.array([places[cell] for cell in cells], np.int64))

    @classmethod
    def of_numbers(cls, numbers: Ints) -> "Named":
        return cls(tuple(map(str, range(numbers.max() + 1))), numbers).compact()

    def compact(self) -> "Named":
        """With just the names in use, in order, so that equal content has equal codes."""
        names = in_order(self.names[code] for code in np.unique(self.codes) if code != MISSING)
        return Named(names, self.numbered_by(names))

    def numbered_by(self, names: Sequence[str]) -> Ints:
        """A name that is not among them becomes MISSING."""
        places = {name: place for place, name in enumerate(names)}
        table = np.array([*(places.get(name, MISSING) for name in self.names), MISSING], np.int64)
        return table[self.codes]

    def spelt(self) -> list[str | None]:
        return list(np.array([*self.names, None], object)[self.codes])


def in_order(names: Iterable[str | None]) -> tuple[str, ...]:
    """Each once: whole numbers by size, and then the rest."""

    def key(name: str) -> tuple[bool, int, str]:
        is_number = re.fullmatch(r"-?[0-9]{1,18}", name) is not None
        return not is_number, int(name) if is_number else 0, name

    return tuple(sorted({name for name in names if name is not None}, key=key))


def union(lists: Iterable[Sequence[str] | None]) -> tuple[str, ...] | None:
    return in_order(name for names in lists for name in names or ()) or None


def check_alphabet(
    given: Sequence[str] | None,
    known: Sequence[str] | None,
    where: str,
    warn: Callable[[str], object],
) -> None:
    """Whether a model of symbols can read these. None stands for symbols that are numbered."""
    if given is None and known is None:
        return
    if known is None:
        raise InvalidInput(
            f"{where} has the named symbols {named(given or ())}, but the model takes numbers"
        )
    if given is None or (given and set(given).isdisjoint(known)):
        held = "numbered symbols" if given is None else f"the symbols {named(given)}"
        raise InvalidInput(f"{where} has {held}, but the model's alphabet is {named(known)}")
    if unknown := in_order(set(given) - set(known)):
        warn(f"{where} has symbols outside the model's alphabet, read as missing: {named(unknown)}")
