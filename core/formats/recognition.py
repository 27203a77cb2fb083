"""Tell a file's format from its content, and hand it to the right reader."""

from collections.abc import Iterator

from trellis_hmm.core.audio.containers import NotAudio
from trellis_hmm.core.audio.decoding import probe_audio
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.files import File, Reading


class Unrecognised(InvalidInput):
    """A file that neither its content nor its name marks as data; in a zip it is skipped."""


def is_zip_of_files(file: File) -> bool:
    return file.suffix != ".npz"


def read_file(file: File, reading: Reading) -> Iterator[Example]:
    try:
        audio = probe_audio(file.read(reading.limits), file.where, reading.limits)
    except NotAudio as error:
        if file.suffix == ".wav":
            raise
        raise Unrecognised(str(error)) from None
    yield Example(Description(file.id), audio)
