"""Tell a file's format from its content, and hand it to the right reader."""

import re
from collections.abc import Callable, Iterator, Sequence

from trellis_hmm.core.audio.containers.recording import NotAudio
from trellis_hmm.core.audio.decoding import AudioFile, probe_audio
from trellis_hmm.core.audio.segments import Span, cut_audio
from trellis_hmm.core.base.side_files import AUDIO_SUFFIXES
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.features.arff import read_arff
from trellis_hmm.core.formats.features.fasta import FASTA_SUFFIXES, looks_like_fasta, read_fasta
from trellis_hmm.core.formats.features.htk import plausible_headers, read_htk
from trellis_hmm.core.formats.features.json_lines import read_json_lines
from trellis_hmm.core.formats.features.kaldi import read_binary_archive, read_text_archive
from trellis_hmm.core.formats.features.npy import NPY_MARK, read_npy, read_npz
from trellis_hmm.core.formats.features.parquet import PARQUET_MARK, read_parquet
from trellis_hmm.core.formats.features.tables import looks_like_table, read_table
from trellis_hmm.core.formats.features.ts import read_ts
from trellis_hmm.core.formats.features.xlsx import XLSX_SUFFIXES, read_xlsx
from trellis_hmm.core.formats.reading.archives import ZIP_MARKS
from trellis_hmm.core.formats.reading.compressed import COMPRESSED
from trellis_hmm.core.formats.reading.encodings import peek_text
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines, refuse_pointer

Reader = Callable[[File, Reading], Iterator[Example]]

_HEAD_BYTES = 2**16
_AUDIO_AS_TEXT = (b"NIST_1A", b"#!AMR")
_TEXT_READERS: dict[str, Reader] = {
    ".csv": read_table,
    ".tsv": read_table,
    ".arff": read_arff,
    ".ts": read_ts,
    ".jsonl": read_json_lines,
    ".ndjson": read_json_lines,
    **dict.fromkeys(FASTA_SUFFIXES, read_fasta),
}
_DATA_SUFFIXES = {*AUDIO_SUFFIXES, *_TEXT_READERS, ".npy", ".npz", ".ark", ".htk", ".mfc", ".zip"}
_OTHER_TABLES = (*XLSX_SUFFIXES, ".parquet", ".mat")

_SCP = "is a Kaldi script file, whose paths and commands are never followed; send the .ark files"
_OTHER_ARCHIVE = "is packed in a format other than zip or tar; unpack it, or make a zip"
_MATLAB = "is a MATLAB or HDF5 file; save it as .npy or CSV"
_INNER_ARCHIVE = "is an archive inside another, or a damaged one; upload it on its own"
_PICKLE = "is a pickle, which is never loaded; save the arrays as .npy or .npz"
_SPREADSHEET = "is a spreadsheet; save it as .xlsx or CSV"
_REFUSED_SUFFIXES = {
    ".scp": _SCP,
    **dict.fromkeys((".pkl", ".pickle", ".joblib", ".pt"), _PICKLE),
    **dict.fromkeys((".xls", ".xlsb", ".ods", ".numbers"), _SPREADSHEET),
}
_REFUSED_CONTENT = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": _OTHER_ARCHIVE,
    COMPRESSED + rb"|.{257}ustar": _INNER_ARCHIVE,
    # libsndfile would play any MATLAB matrix as sound.
    rb"MATLAB \d(?!.{0,40}libsndfile)|\x89HDF": _MATLAB,
    # Version 4 has no mark: this is a first variable of 1 × 1, which would pass for a rate.
    rb"(\0{4}(\x01\0\0\0){2}|\0\0\x03\xe8(\0\0\0\x01){2})\0{4}.{4}(?!samplerate)": _MATLAB,
}


class Unrecognised(InvalidInput):
    """A file that neither its content nor its name marks as data; in a zip it is skipped."""


def is_zip_of_files(file: File, head: bytes) -> bool:
    """An .npz is a zip too, but stands for one file of features."""
    is_other = file.suffix in (".npz", *XLSX_SUFFIXES, *_REFUSED_SUFFIXES)
    return not is_other and head.startswith(ZIP_MARKS)


def is_table_or_note(file: File) -> bool:
    if file.is_recording or file.is_archive:
        return False
    if file.suffix in _REFUSED_SUFFIXES or file.suffix in _OTHER_TABLES:
        return True
    return bool(file.peek()) and not file.head(8).startswith(_AUDIO_AS_TEXT)


def read_segments(
    file: File, spans: Sequence[tuple[Span, str]], reading: Reading
) -> Iterator[tuple[int, AudioFile]]:
    """Each span, given with its place and in order of starts, as its index and its audio."""
    reading.count(file.where, sequences=len(spans))
    cuts = cut_audio(file.read(reading.limits), [s for s, _ in spans], file.where, reading.limits)
    for index, cut in enumerate(cuts):
        with reading.carrying_on():
            audio = cut(spans[index][1])
            reading.count(file.where, inflated=len(audio.encoded))  # Spans may overlap.
            yield index, audio


def read_file(file: File, reading: Reading) -> Iterator[Example]:
    """The examples in one file, described only as far as the file itself goes."""
    if file.suffix in _REFUSED_SUFFIXES:
        raise InvalidInput(f"{file.where} {_REFUSED_SUFFIXES[file.suffix]}")
    for example in _choose_reader(file, file.head(_HEAD_BYTES))(file, reading):
        reading.count(file.where, sequences=1)
        yield example


def _choose_reader(file: File, head: bytes) -> Reader:
    if not head:
        raise _unrecognised(file, "is empty (0 bytes); the minimum is 25 ms of audio, or one frame")
    refuse_pointer(head, file.where)
    if head.startswith(NPY_MARK):
        return read_npy
    if head.startswith(PARQUET_MARK) or file.suffix == ".parquet":
        return read_parquet
    if file.suffix in XLSX_SUFFIXES:
        return read_xlsx
    if head.startswith(ZIP_MARKS):
        if file.suffix != ".npz":
            raise InvalidInput(f"{file.where} is a zip inside a zip; upload it on its own")
        return read_npz
    if any(header.file_size == file.size for header in plausible_headers(head)):
        return read_htk
    if re.match(rb"\s*[^\s\0]{1,1024} \0B", head):
        return read_binary_archive
    if re.match(rb"\s*[^\s\0{\[#%]\S{0,1024}[ \t]+\[\s+[-+.\d\]]", head):
        return read_text_archive
    if not head.startswith(_AUDIO_AS_TEXT) and (text := peek_text(head)) is not None:
        return _choose_text_reader(file, text.replace("\r", "\n"))
    for pattern, refusal in _REFUSED_CONTENT.items():
        if re.match(pattern, head, re.DOTALL):
            raise InvalidInput(f"{file.where} {refusal}")
    return _read_audio


def _choose_text_reader(file: File, text: str) -> Reader:
    first = next((line for _, line in numbered_lines(text) if line[0] not in "#%"), "")
    if re.match(r"@(relation|attribute)\b", first, re.IGNORECASE):
        return read_arff
    if re.match(r"@(problemname|timestamps|univariate|classlabel|data)\b", first, re.IGNORECASE):
        return read_ts
    if re.match(r"\s*[\[{]", text) and re.search(r'(?i)"(frames|symbols)"|\A\s*\[\s*\[', text):
        return read_json_lines
    if re.fullmatch(r"\S+\s+\[[-+.\deE\s;\]]*", first):
        return read_text_archive
    if re.fullmatch(r"\S+\s+\S+\.ark:\d+", first):
        raise InvalidInput(f"{file.where} {_SCP}")
    if file.suffix in _TEXT_READERS:
        return _TEXT_READERS[file.suffix]
    if looks_like_fasta(text):
        return read_fasta
    if looks_like_table(text):
        return read_table
    raise _unrecognised(file, "is text, but neither audio nor a table of numbers")


def _read_audio(file: File, reading: Reading) -> Iterator[Example]:
    try:
        audio = probe_audio(file.read(reading.limits), file.where, reading.limits)
    except NotAudio:
        if file.suffix in _TEXT_READERS:  # which finds the line with the stray control character
            return _TEXT_READERS[file.suffix](file, reading)
        if file.suffix == ".mat":
            raise InvalidInput(f"{file.where} {_MATLAB}") from None
        if not file.is_recording and plausible_headers(file.head(12)):
            return read_htk(file, reading)  # which says how its size is wrong
        raise _unrecognised(
            file,
            "is in no known format. Audio may be WAV, FLAC, MP3, Ogg, m4a or webm, at least 25 ms "
            "long; features may be NumPy, CSV, JSON Lines, HTK, Kaldi, ARFF or .ts",
        ) from None
    return iter([Example(Description(file.id), audio)])


def _unrecognised(file: File, fault: str) -> InvalidInput:
    error = InvalidInput if file.suffix in _DATA_SUFFIXES else Unrecognised
    return error(f"{file.where} {fault}")
