"""LibriSpeech: subset/speaker/chapter/, with a line for each recording in a .trans.txt."""

from collections.abc import Iterator

from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, split_in
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    for number, line in numbered_lines(reading.text_of(file)):
        place = f"{file.where}, line {number}"
        key, *words = line.split()
        speaker = key.partition("-")[0] if "-" in key else None  # speaker-chapter-number
        fields = clean_fields({"speaker": speaker, "transcript": " ".join(words)}, place)
        yield Row(key, fields, place)


LIBRISPEECH = Layout(
    "LibriSpeech",
    lambda file, _: file.name.endswith(".trans.txt"),
    _read,
    lambda file: split_in(file.path.parent.parent.parent.name),
    extras=r"(speakers|chapters|books)\.txt",
)
