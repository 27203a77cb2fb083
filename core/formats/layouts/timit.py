"""TIMIT: split/region/speaker/, with `first-sample last-sample sentence` in a .txt for each."""

import re
from collections.abc import Iterator

from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, split_in
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading

_SAMPLES = re.compile(r"\s*\d+[ \t]+\d+\s")
_WHOLE_RECORDING = re.compile(r"\s*0 \d{4,} [^\d\s].*+\s*\Z")  # unlike spoken digits


def _claims(file: File, contents: Contents) -> bool:
    if file.suffix != ".txt" or not (contents.recordings and contents.namesakes(file)):
        return False
    has_times = any(contents.beside(file, file.path.stem + end) for end in (".wrd", ".phn"))
    return (_SAMPLES if has_times else _WHOLE_RECORDING).match(file.peek()) is not None


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    text = reading.text_of(file).strip()
    if "\n" in text:
        raise InvalidInput(f"{file.where} must be one line: two sample numbers, then the sentence")
    transcript = " ".join(text.split()[2:])
    yield Row("", clean_fields({"transcript": transcript}, file.where), file.where)


def _split(file: File) -> str | None:
    region = file.path.parent.parent
    return split_in(region.parent.name if re.fullmatch(r"(?i)dr\d", region.name) else region.name)


TIMIT = Layout(
    "TIMIT",
    _claims,
    _read,
    _split,
    extras=r".*\.(wrd|phn)|(prompts|spkrinfo|spkrsent|timitdic)\.txt",
    is_sidecar=True,
    has_speaker_folders=True,
)
