"""A .lab or .txt beside each recording, in a folder for each speaker."""

import re
from collections.abc import Iterator

from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.htk_labels import transcript_of
from trellis_hmm.core.formats.layouts.layout import Layout, Row, span_of
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

_AUDACITY_LINE = re.compile(r"(\d+[.,]\d+)\t(\d+[.,]\d+)(?:\t(.*))?")
_TIMED_LINE = re.compile(r"\d+(?:\.\d+)?\s+(\d+\.\d+|\d{4,})\s+\S.*")  # not "1 2 3", as spoken
_NUMBERS = re.compile(r"[-+.,;\deE\s]+")


def _claims(file: File, contents: Contents) -> bool:
    is_text = file.suffix == ".lab" or (file.suffix == ".txt" and bool(contents.recordings))
    return is_text and bool(contents.namesakes(file)) and not _is_measurements(file.peek())


def _is_measurements(text: str) -> bool:
    """Rows of decimals, such as a pitch track, as opposed to spoken digits."""
    return bool("\n" in text.strip() and re.search(r"\d\.\d", text) and _NUMBERS.fullmatch(text))


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    # Audacity puts a label's range of frequencies on a line of its own, after a backslash.
    lines = {n: line for n, line in numbered_lines(reading.text_of(file)) if line[:2] != "\\\t"}
    regions = {n: match for n, line in lines.items() if (match := _AUDACITY_LINE.fullmatch(line))}
    if file.suffix == ".txt" and regions and len(regions) == len(lines):
        for number, match in regions.items():
            start, end, text = match.groups()
            place = f"{file.where}, line {number}"
            if text and start != end:
                fields = clean_fields({"transcript": text}, place)
                yield Row("", fields, place, span_of(start, end, place))
        return
    is_timed = all(map(_TIMED_LINE.fullmatch, lines.values()))
    text = transcript_of(lines.values(), file.where) if is_timed else " ".join(lines.values())
    if fields := clean_fields({"transcript": text}, file.where):
        yield Row("", fields, file.where)


TRANSCRIPTS = Layout(
    "a transcript beside each recording", _claims, _read, is_sidecar=True, has_speaker_folders=True
)
