"""CMU Sphinx: etc/*.fileids lists recordings, and *.transcription says `<s> words </s> (id)`."""

import re
from collections.abc import Iterator

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, split_in
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

_MARKUP = re.compile(r"</?s>|<sil>|(?<=\S)\(\d+\)(?!\S)", re.IGNORECASE)  # (2) is a pronunciation


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    listing = contents.beside(file, f"{file.path.stem}.fileids")
    paths = [path for _, path in numbered_lines(reading.text_of(listing))] if listing else []
    for index, (number, line) in enumerate(numbered_lines(reading.text_of(file))):
        place = f"{file.where}, line {number}"
        words, bracket, rest = line.rpartition("(")
        key = rest.removesuffix(")").strip()
        if not (bracket and key and rest.endswith(")")):
            raise InvalidInput(f"{place} must end in an utterance's id in brackets: {quote(line)}")
        # Speakers may use the same ids; the path on the same line of .fileids tells them apart.
        if index < len(paths) and paths[index].endswith(f"/{key}"):
            key = paths[index]
        transcript = " ".join(_MARKUP.sub(" ", words).split())
        yield Row(key, clean_fields({"transcript": transcript}, place), place)


SPHINX = Layout(
    "Sphinx",
    lambda file, _: file.suffix == ".transcription",
    _read,
    lambda file: split_in(file.name),
    extras=r".*\.(fileids|dic|filler|phone|lm|lm\.bin|lm\.dmp)|feat\.params|sphinx_train\.cfg",
    has_speaker_folders=True,
)
