"""NeMo's manifests: JSON Lines with `audio_filepath`, and `offset` for a part of a recording."""

from collections.abc import Iterator

from trellis_hmm.core.audio.segments import Span
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, seconds_of, split_in
from trellis_hmm.core.formats.layouts.manifests import read_manifest
from trellis_hmm.core.formats.reading.files import File, Reading


def _claims(file: File, contents: Contents) -> bool:
    if file.suffix not in (".json", ".jsonl", ".ndjson", ".manifest"):
        return False
    first = file.peek().lstrip().partition("\n")[0]
    return '"audio_filepath"' in first and '"frames"' not in first and '"symbols"' not in first


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    for row, record in read_manifest(file, reading):
        if record.get("offset") is None:  # `duration` alone is the file's own, rounded
            yield row
            continue
        start = seconds_of(str(record["offset"]), row.place)
        duration = seconds_of(str(record.get("duration") or 0), row.place)
        yield row._replace(span=Span(start, start + duration if duration else None))


def _split(file: File) -> str | None:
    return split_in(file.name) or split_in(file.path.parent.name)


NEMO = Layout("NeMo", _claims, _read, _split)
