"""Common Voice: clips/, and train.tsv, test.tsv and others with `client_id`, `path`, `sentence`."""

import re
from collections.abc import Iterator

from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.label_table import FIELD_COLUMNS, find_columns, read_rows
from trellis_hmm.core.formats.layouts.layout import Layout, Row, split_in
from trellis_hmm.core.formats.reading.files import File, Reading


def _claims(file: File, contents: Contents) -> bool:
    if file.suffix != ".tsv":
        return False
    return {"client_id", "path", "sentence"} <= set(file.peek().partition("\n")[0].split("\t"))


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    first, *lines = reading.text_of(file).split("\n")
    header = first.split("\t")
    rows = (
        (number, [_unquoted(cell) for cell in line.split("\t")])
        for number, line in enumerate(lines, 2)
        if line.strip()
    )
    positions = find_columns(header, FIELD_COLUMNS, f"{file.where}, line 1")
    return read_rows(rows, header, positions, file.where, "\t")


def _unquoted(cell: str) -> str:
    """Common Voice leaves quotation marks as they are, even unmatched; pandas doubles them."""
    is_quoted = '""' in cell and re.fullmatch(r'"(?:[^"]|"")*+"', cell)
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _split(file: File) -> str | None:
    """Clips that listeners rejected or have not judged are kept apart from the rest."""
    stem = file.name.removesuffix(".tsv")
    return stem if stem in ("invalidated", "other") else split_in(stem)


COMMON_VOICE = Layout(
    "Common Voice",
    _claims,
    _read,
    _split,
    extras=r"(reported|clip_durations|(un)?validated_sentences)\.tsv|times\.txt",
)
