"""Symbols and known states from plain lists, as JSON and Python give them."""

from dataclasses import replace
from numbers import Real
from typing import Any

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import counted, quote
from trellis_hmm.core.data.examples import Description, Example, as_symbols
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.errors import InvalidInput

_LONGEST_NAME = 200


def example_of_symbols(description: Description, cells: Any, where: str, limits: Limits) -> Example:
    """All are numbers or all are strings, which stay as they are. None is missing."""
    if not isinstance(cells, list):
        raise InvalidInput(f"{where}: `symbols` must be a list of numbers or of strings")
    are_named = isinstance(next((cell for cell in cells if cell is not None), None), str)
    allowed = {str, type(None)} if are_named else {int, float, type(None)}
    if not set(map(type, cells)) <= allowed:
        place = next(i for i, cell in enumerate(cells) if type(cell) not in allowed)
        raise InvalidInput(
            f"{where}: `symbols` has something other than a {'string' if are_named else 'number'} "
            f"at position {place}"
        )
    if not are_named:
        return Example(description, as_symbols(cells, where, limits))
    limits.check("frames", len(cells), where)
    limits.check("symbols", len(set(cells) - {None}), where)
    alphabet, codes = Named.of(cells)
    for name in alphabet:
        check_symbol(name, where)
    return Example(description, codes, alphabet=alphabet)


def check_symbol(name: str, where: str) -> None:
    is_broken = any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in name)
    if is_broken or not 0 < len(name) <= _LONGEST_NAME:
        raise InvalidInput(
            f"{where}: the symbol {quote(name)} is not text of 1 to {_LONGEST_NAME} characters"
        )


def with_states(example: Example, cells: Any, where: str, limits: Limits) -> Example:
    """`cells` has a name, a whole number or None for each frame; or is None itself."""
    if cells is None:
        return example
    n_frames = len(example.content)  # type: ignore[arg-type]
    if not isinstance(cells, list) or len(cells) != n_frames:
        raise InvalidInput(
            f"{where}: `states` must list a name or null for each of {counted(n_frames, 'frame')}"
        )
    for place, cell in enumerate(cells):
        if not (
            cell is None or isinstance(cell, str) or (isinstance(cell, Real) and cell % 1 == 0)
        ):
            raise InvalidInput(f"{where}: state {place} is neither a name nor a whole number")
    names = {
        c: state_name(c if isinstance(c, str) else str(int(c)), where) for c in {*cells} - {None}
    }
    limits.check("states", len(names), where)
    states = Named.of([names.get(cell) for cell in cells])
    return replace(example, states=states if states.names else None)


def state_name(text: str, where: str) -> str | None:
    if len(name := clean_text(text, f"{where}: a state")) > _LONGEST_NAME:
        raise InvalidInput(f"{where}: a state's name is longer than {_LONGEST_NAME} characters")
    return name or None
