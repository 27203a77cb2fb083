"""JSON Lines with a sequence per line, or one JSON document that lists sequences."""

import re
from collections.abc import Iterator
from typing import Any

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.data.cells import example_of_symbols, with_states
from trellis_hmm.core.data.examples import Description, Example, as_frames
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.delimited import column_key
from trellis_hmm.core.formats.reading.descriptions import COLUMNS, clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines
from trellis_hmm.core.formats.reading.json_text import parse_json

_FIELDS = ("id", *COLUMNS)
_CONTENTS = ("frames", "symbols")
_NUMBERS = {int, float, type(None)}
_NEXT_RECORD = re.compile(r"[}\]][ \t]*+\n\s*+[{\[]")  # One document would need a comma here.


def read_json_lines(file: File, reading: Reading) -> Iterator[Example]:
    text = reading.text_of(file)
    if _NEXT_RECORD.search(text):
        for count, (number, line) in enumerate(numbered_lines(text), 1):
            record = parse_json(line, file.where, reading.limits, first_line=number)
            yield _example(record, f"{file.id}#{count}", f"{file.where}, line {number}", reading)
        return
    document = parse_json(text, file.where, reading.limits)
    records = document.get("sequences") if isinstance(document, dict) else document
    if isinstance(records, list) and records and isinstance(records[0], dict):
        for count, record in enumerate(records, 1):
            yield _example(record, f"{file.id}#{count}", f"{file.where}, sequence {count}", reading)
    else:
        yield _example(document, file.id, file.where, reading)


def _example(record: Any, name: str, where: str, reading: Reading) -> Example:
    if isinstance(record, list) and record and isinstance(record[0], list):
        record = {"frames": record}
    if not isinstance(record, dict):
        raise InvalidInput(f'{where} must be an object such as {{"id": "a", "frames": [[1, 2]]}}')
    given = {column_key(key): value for key, value in record.items() if value is not None}
    if len(given) < sum(value is not None for value in record.values()):
        raise InvalidInput(f"{where} has two keys that differ only in case or punctuation")
    kinds = [kind for kind in _CONTENTS if kind in given]
    if len(kinds) != 1:
        raise InvalidInput(f"{where} needs either `frames` or `symbols`")
    if unknown := [key for key in given if key not in (*_FIELDS, *_CONTENTS, "states")]:
        reading.warn_once(where, f"these keys are not used: {named(unknown)}")
    texts = {key: _as_text(given[key], key, where) for key in _FIELDS if key in given}
    description = Description(**{"id": name, **clean_fields(texts, where)})
    if description.id != name:
        where = f"{where} ({quote(description.id)})"
    if "symbols" in given:
        example = example_of_symbols(description, given["symbols"], where, reading.limits)
    else:
        example = Example(description, _frames(given["frames"], where, reading.limits))
    return with_states(example, given.get("states"), where, reading.limits)


def _as_text(value: Any, key: str, where: str) -> str:
    if type(value) in (str, int) or (key == "weight" and type(value) is float):
        return str(value)
    raise InvalidInput(f"{where}: `{key}` must be {'a number' if key == 'weight' else 'a string'}")


def _frames(values: Any, where: str, limits: Limits) -> Values:
    if not isinstance(values, list):
        raise InvalidInput(f"{where}: `frames` must be a list of frames")
    for index, frame in enumerate(values):
        _check_numbers([] if frame is None else frame, f"{where}: frame {index}")
    return as_frames(values, where, limits)


def _check_numbers(values: Any, where: str) -> None:
    """NumPy would take true for 1, and one string would turn every number into text."""
    if not isinstance(values, list):
        raise InvalidInput(f"{where} must be a list of numbers")
    if not set(map(type, values)) <= _NUMBERS:
        place = next(i for i, value in enumerate(values) if type(value) not in _NUMBERS)
        raise InvalidInput(f"{where} has something other than a number at position {place}")
