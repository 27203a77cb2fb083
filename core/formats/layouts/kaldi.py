"""Kaldi's data directories. Paths are matched within the upload, and commands are never run."""

from collections.abc import Iterator

from trellis_hmm.core.base.side_files import KALDI_FIELDS
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, span_of, split_in
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

_CHANNELS = {"0": 0, "1": 1, "A": 0, "B": 1}
_OTHERS = r".*\.scp|segments|(utt|spk|reco)2\w+|frame_shift|stm|glm"

Table = dict[str, tuple[str, str]]  # each key's value, and the place of its line


def _lists_recordings(folder_mate: File, contents: Contents) -> bool:
    """With archives of features and no audio, wav.scp is only a record of their origin."""
    if not contents.beside(folder_mate, "wav.scp"):
        return False
    return bool(contents.recordings) or not contents.by_suffix[".ark"]


def _read_directory(scp: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    utterances = list(_utterances(scp, contents.beside(scp, "segments"), reading))
    for name in KALDI_FIELDS:
        if file := contents.beside(scp, name):
            described = {row.key: row.fields for row in _read_fields(file, contents, reading)}
            ids = {row.id for row in utterances}
            if missing := [row.id for row in utterances if row.id not in described]:
                reading.warn(f"{file.where} does not list {named(missing)}")
            if unknown := [key for key in described if key not in ids]:
                reading.warn(f"{file.where} lists utterances with no audio: {named(unknown)}")
            for row in utterances:
                row.fields.update(described.get(row.id or "", {}))
    return iter(utterances)


def _utterances(scp: File, segments: File | None, reading: Reading) -> Iterator[Row]:
    recordings = _table(scp, reading)
    for key, (path, place) in recordings.items():
        if not path or path.endswith("|"):
            raise InvalidInput(
                f"{place} must give the path of a recording in the upload, not {quote(path)}; "
                "commands are never run, and paths that lead elsewhere are never followed"
            )
        if segments is None:
            yield Row(path, {}, place, id=key)
    for key, (value, place) in _table(segments, reading).items() if segments else ():
        cells = value.split()
        if len(cells) != 3 and not (len(cells) == 4 and cells[3] in _CHANNELS):
            raise InvalidInput(f"{place} must hold an utterance, a recording, a start and an end")
        if cells[0] not in recordings:
            raise InvalidInput(f"{place}: wav.scp has no recording {quote(cells[0])}")
        span = span_of(cells[1], None if cells[2] in ("-1", "-1.0") else cells[2], place)
        channel = _CHANNELS[cells[3]] if len(cells) == 4 else None
        yield Row(recordings[cells[0]][0], {}, place, span._replace(channel=channel), key)


def _read_fields(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    field = KALDI_FIELDS[file.name]
    for key, (value, place) in _table(file, reading).items():
        words = value.split()
        if field == "speaker" and len(words) != 1:
            line = quote(f"{key} {value}".strip())
            raise InvalidInput(f"{place} must hold an utterance and a speaker, not {line}")
        yield Row(key, clean_fields({field: " ".join(words)}, place), place)


def _table(file: File, reading: Reading) -> Table:
    table: Table = {}
    for number, line in numbered_lines(reading.text_of(file)):
        place = f"{file.where}, line {number}"
        first, *rest = line.split(maxsplit=1)
        key, value = clean_text(first, place), "".join(rest)
        if table.setdefault(key, (value, place))[0].split() != value.split():
            raise InvalidInput(f"{place}: {quote(key)} is listed again, with other values")
        reading.limits.check("sequences", len(table), file.where)
    return table


def _split(file: File) -> str | None:
    return split_in(file.path.parent.name)


def _keyed_by_utterance(name: str) -> Layout:
    """Without wav.scp, keys are those of an archive of features, or the names of files."""
    return Layout(
        "Kaldi",
        lambda file, contents: file.name == name and not _lists_recordings(file, contents),
        _read_fields,
        _split,
        _OTHERS,
    )


KALDI_TABLES = [_keyed_by_utterance(name) for name in KALDI_FIELDS]
KALDI_DIRECTORY = Layout(
    "Kaldi",
    lambda file, contents: file.name == "wav.scp" and _lists_recordings(file, contents),
    _read_directory,
    _split,
    extras=f"{_OTHERS}|text",
)
