"""Side files in JSON Lines: an object for each recording, with the columns of labels.csv."""

from collections.abc import Iterator
from typing import Any

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.label_table import FIELD_COLUMNS, FILE_COLUMNS
from trellis_hmm.core.formats.layouts.layout import Row
from trellis_hmm.core.formats.reading.delimited import column_key
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines
from trellis_hmm.core.formats.reading.json_text import parse_json


def read_manifest(file: File, reading: Reading) -> Iterator[tuple[Row, dict[str, Any]]]:
    """Each line's row, and the object that it came from."""
    for number, line in numbered_lines(reading.text_of(file)):
        place = f"{file.where}, line {number}"
        record = parse_json(line, file.where, reading.limits, number)
        if not isinstance(record, dict):
            raise InvalidInput(f"{place} must hold one JSON object")
        values = {column_key(key): value for key, value in record.items() if value is not None}
        given = {}
        for role, keys in {"file": FILE_COLUMNS, **FIELD_COLUMNS}.items():
            value = next((values[key] for key in keys if key in values), "")
            if isinstance(value, list | dict):
                raise InvalidInput(f"{place}: the {role} must be one text or number")
            given[role] = str(value)
        fields = clean_fields(given, place)
        if "file" not in fields:
            raise InvalidInput(f"{place} names no file")
        yield Row(fields.pop("file"), fields, place), record
