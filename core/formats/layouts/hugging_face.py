"""Hugging Face's audio folders: metadata.csv or metadata.jsonl, with the column `file_name`."""

import re
from collections.abc import Iterator

from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.label_table import find_header, read_table
from trellis_hmm.core.formats.layouts.layout import Layout, Row, split_in
from trellis_hmm.core.formats.layouts.manifests import read_manifest
from trellis_hmm.core.formats.reading.files import File, Reading


def _claims(file: File, contents: Contents) -> bool:
    if file.name == "metadata.jsonl":
        return re.search(r'"\w{0,30}file_name"', file.peek()) is not None
    # A table of features may have this name too, and a column `file`.
    return (
        file.name == "metadata.csv" and contents.may_hold_audio and bool(find_header(file.peek()))
    )


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    if file.suffix == ".csv":
        return read_table(file, reading)
    return (row for row, _ in read_manifest(file, reading))


HUGGING_FACE = Layout("Hugging Face", _claims, _read, lambda file: split_in(file.path.parent.name))
