"""labels.csv: a row for each file, or with `start` and `end` for each part of a recording."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from trellis_hmm.core.base.side_files import LABEL_TABLES
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, span_of
from trellis_hmm.core.formats.reading.delimited import (
    DELIMITERS,
    column_key,
    split_line,
    split_rows,
)
from trellis_hmm.core.formats.reading.descriptions import COLUMNS, clean_fields, find_column
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

Columns = Mapping[str, tuple[str, ...]]

FILE_COLUMNS = (
    *("file", "filename", "path", "filepath", "audiofilepath", "audiofilename", "audiopath"),
    *("id", "utterance", "key", "name", "audio", "wav", "recording"),
)
FIELD_COLUMNS = {
    **COLUMNS,
    "speaker": (*COLUMNS["speaker"], "clientid"),
    "transcript": (*COLUMNS["transcript"], "sentence", "normalizedtext"),
}
_SPAN_COLUMNS = {
    "start": ("start", "starttime", "starts", "startsec", "begin", "onset"),
    "end": ("end", "endtime", "ends", "endsec", "stop", "stoptime"),
}


def find_header(text: str, columns: Columns = FIELD_COLUMNS) -> tuple[int, str] | None:
    """The number and delimiter of the first line that names a file column and one more."""
    known = {key for keys in columns.values() for key in keys}
    for number, line in islice(numbered_lines(text), 50):
        for delimiter in (*DELIMITERS, " "):
            keys = {column_key(cell) for cell in split_line(line, delimiter)}
            is_prose = delimiter == " " and not keys <= {*known, *FILE_COLUMNS}
            if keys & set(FILE_COLUMNS) and keys & known and not is_prose:
                return number, delimiter
    return None


def read_table(file: File, reading: Reading, columns: Columns = FIELD_COLUMNS) -> Iterator[Row]:
    text = reading.text_of(file)
    if (found := find_header(text, columns)) is None:
        raise InvalidInput(
            f"{file.where} needs a header with the column `file` and at least one of "
            f"{', '.join(f'`{field}`' for field in columns)}"
        )
    header_line, delimiter = found
    rows = split_rows(text, delimiter, file.where, first_line=header_line)
    header = next(rows).cells
    positions = find_columns(header, columns, f"{file.where}, line {header_line}")
    if ignored := [
        n for i, n in enumerate(header) if column_key(n) and i not in positions.values()
    ]:
        reading.warn(f"{file.where}: these columns are not used: {named(ignored)}")
    return read_rows(rows, header, positions, file.where, delimiter)


def find_columns(header: list[str], columns: Columns, place: str) -> dict[str, int]:
    keys = [column_key(name) for name in header]
    wanted = {"file": FILE_COLUMNS, **columns}
    found = {role: find_column(keys, names, place) for role, names in wanted.items()}
    if found["file"] is None:
        raise InvalidInput(f"{place}: the header has no column `file`")
    has_spans = found.get("start") is not None and found.get("end") is not None
    return {
        role: position
        for role, position in found.items()
        if position is not None and (has_spans or role not in _SPAN_COLUMNS)
    }


def read_rows(
    rows: Iterable[tuple[int, list[str]]],
    header: list[str],
    positions: dict[str, int],
    where: str,
    delimiter: str,
) -> Iterator[Row]:
    width = max(i for i, name in enumerate(header) if name.strip()) + 1
    for line, cells in rows:
        place = f"{where}, line {line}"
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(map(str.strip, cells[width:])):
            raise InvalidInput(
                f"{place} has {len(cells)} cells, but the header has {width}; "
                f"put quotation marks around text that contains {quote(delimiter)}"
            )
        cells += [""] * (width - len(cells))
        fields = clean_fields({role: cells[i] for role, i in positions.items()}, place)
        if "file" not in fields:
            raise InvalidInput(f"{place} names no file")
        if "label" in positions and not {"label", "transcript"} & set(fields):
            raise InvalidInput(f"{place}: {quote(fields['file'])} has no label and no transcript")
        key, start, end = fields.pop("file"), fields.pop("start", None), fields.pop("end", None)
        yield Row(key, fields, place, span_of(start or "0", end, place) if start or end else None)


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    """Only recordings can be cut, so beside features `start` and `end` are unused columns."""
    return read_table(
        file, reading, FIELD_COLUMNS | (_SPAN_COLUMNS if contents.may_hold_audio else {})
    )


LABELS_CSV = Layout("labels.csv", lambda file, _: file.name in LABEL_TABLES, _read)
