"""Files that describe other files: labels.csv, and Kaldi's utt2spk and text."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import PurePosixPath

from trellis_hmm.core.base.side_files import KALDI_FIELDS, LABEL_TABLES, SIDE_FILES
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.delimited import (
    DELIMITERS,
    column_key,
    split_line,
    split_rows,
)
from trellis_hmm.core.formats.reading.descriptions import COLUMNS, Fields, clean_fields, find_column
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

_FILE_COLUMNS = ("file", "filename", "path", "filepath", "id", "utterance", "key", "name")
_DEEPEST_MATCH = 8  # folders

Entry = tuple[int, str, Fields]  # line, file or key, what is said of it


def is_side_file(file: File) -> bool:
    return file.path.name.lower() in SIDE_FILES


class SideFile:
    """Entries are found by path or key, or else by a shorter form that fits only one."""

    def __init__(self, file: File, reading: Reading) -> None:
        self.where = file.where
        self.folder = file.path.parent
        self.entries: dict[str, Fields] = {}
        self._used: dict[str, str] = {}  # each key, and the name that it matched
        self._by_path: dict[str, list[str]] = defaultdict(list)
        self._by_ending: dict[str, list[str]] = defaultdict(list)
        text, name = reading.text_of(file), file.path.name.lower()
        if name in LABEL_TABLES:
            entries = _read_label_table(text, file.where, reading)
        else:
            entries = _read_kaldi_table(text, file.where, KALDI_FIELDS[name])
        for line, key, fields in entries:
            if key not in self.entries:
                self.entries[key] = fields
                self._by_path[key.casefold()].append(key)
                for ending in _endings(key):
                    self._by_ending[ending].append(key)
                reading.limits.check("sequences", len(self.entries), file.where)
            elif self.entries[key] != fields:
                raise InvalidInput(
                    f"{file.where}, line {line}: {quote(key)} is listed again, with other values"
                )
        if not self.entries:
            raise InvalidInput(f"{file.where} lists nothing; fill it in, or leave it out")
        self.labels = {fields["label"] for fields in self.entries.values() if "label" in fields}

    def look_up(self, name: str) -> Fields | None:
        """The entry for a key, or for a path relative to this file's folder."""
        stem = name.removesuffix(PurePosixPath(name).suffix)
        keys = [key for key in (name, stem) if key in self.entries][:1]
        keys = keys or self._near(name) or self._near(stem)
        if not keys:
            return None
        if any(self.entries[key] != self.entries[keys[0]] for key in keys):
            raise InvalidInput(
                f"{self.where}: {quote(name)} could be any of {named(keys)}; "
                "list each file by its path in the upload"
            )
        for key in keys:
            other = self._used.setdefault(key, name)
            if PurePosixPath(other).parent != PurePosixPath(name).parent:
                raise InvalidInput(
                    f"{self.where}: {quote(key)} fits both {quote(other)} and {quote(name)}; "
                    "list each file by its path in the upload"
                )
        return self.entries[keys[0]]

    def unused(self) -> list[str]:
        return [key for key in self.entries if key not in self._used]

    def _near(self, name: str) -> list[str]:
        """Keys that differ only in letter case, or in leading folders on one side."""
        whole, *shorter = _endings(name)
        longer_keys = self._by_ending.get(whole, [])
        return longer_keys or next((self._by_path[e] for e in shorter if e in self._by_path), [])


def _endings(path: str) -> list[str]:
    """For example, "A/b.wav" ends in "a/b.wav" and "b.wav" itself."""
    parts = path.casefold().rsplit("/", _DEEPEST_MATCH)
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _read_kaldi_table(text: str, where: str, field: str) -> Iterator[Entry]:
    for number, line in numbered_lines(text):
        key, *words = line.split()
        place = f"{where}, line {number}"
        if field == "speaker" and len(words) != 1:
            raise InvalidInput(f"{place} must hold an utterance and a speaker, not {quote(line)}")
        yield number, clean_text(key, place), clean_fields({field: " ".join(words)}, place)


def _read_label_table(text: str, where: str, reading: Reading) -> Iterator[Entry]:
    header_line, delimiter = _find_header(text, where)
    rows = split_rows(text, delimiter, where, first_line=header_line)
    header = next(rows).cells
    keys = [column_key(name) for name in header]
    found = {k: find_column(keys, v, where) for k, v in {"file": _FILE_COLUMNS, **COLUMNS}.items()}
    columns = {field: column for field, column in found.items() if column is not None}
    if "file" not in columns:
        raise InvalidInput(f"{where}, line {header_line}: the header has no column `file`")
    if ignored := [n for i, n in enumerate(header) if keys[i] and i not in columns.values()]:
        reading.warn(f"{where}: these columns are not used: {named(ignored)}")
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
        fields = clean_fields({field: cells[i] for field, i in columns.items()}, place)
        if "file" not in fields:
            raise InvalidInput(f"{place} names no file")
        if "label" in columns and not {"label", "transcript"} & set(fields):
            raise InvalidInput(f"{place}: {quote(fields['file'])} has no label and no transcript")
        yield line, re.sub(r"^(\./)+", "", fields.pop("file").replace("\\", "/")), fields


def _find_header(text: str, where: str) -> tuple[int, str]:
    """The first line that names a file column and one more; any above it are a title."""
    known = {key for keys in COLUMNS.values() for key in keys}
    for number, line in islice(numbered_lines(text), 50):
        for delimiter in (*DELIMITERS, " "):
            keys = {column_key(cell) for cell in split_line(line, delimiter)}
            is_prose = delimiter == " " and not keys <= {*known, *_FILE_COLUMNS}
            if keys & set(_FILE_COLUMNS) and keys & known and not is_prose:
                return number, delimiter
    raise InvalidInput(
        f"{where} needs a header with the column `file` and at least one of "
        f"{', '.join(f'`{field}`' for field in COLUMNS)}"
    )
