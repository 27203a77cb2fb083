"""Open an uploaded archive, of whatever kind."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.formats.reading.archives import ZIP_MARKS, list_zip
from trellis_hmm.core.formats.reading.compressed import (
    inflated,
    inflated_chunks,
    is_compressed,
    open_inflated,
)
from trellis_hmm.core.formats.reading.files import COMPRESSION_SUFFIXES, File, Reading
from trellis_hmm.core.formats.reading.tars import is_tar, list_tar
from trellis_hmm.core.formats.uploads.detection import is_zip_of_files


def is_archive(file: File) -> bool:
    with open_inflated(file) if is_compressed(file) else file.open() as stream:
        head = stream.read(512)
    return is_zip_of_files(file, head) or is_tar(head)


def with_inflated(files: list[File], reading: Reading) -> list[File]:
    """With what each compressed file holds in its place. Members are told by their names."""
    found = []
    for file in files:
        with reading.carrying_on():
            is_named = file.path.suffix.lower() in COMPRESSION_SUFFIXES
            may_be = is_named if file.is_packed else not is_archive(file)
            found.append(inflated(file, reading) if may_be else file)
    return found


@contextmanager
def open_archive(file: File, reading: Reading) -> Iterator[list[File]]:
    must_inflate = is_compressed(file)
    with _spooled(file, reading) if must_inflate else file.open() as stream:
        stream.seek(0)
        is_zip = stream.read(4) in ZIP_MARKS
        if not (is_zip or must_inflate):
            reading.count(file.where, inflated=file.size)
        yield (list_zip if is_zip else list_tar)(stream, file.where, reading)


@contextmanager
def _spooled(file: File, reading: Reading) -> Iterator[IO[bytes]]:
    """Side files may come last, and a compressed stream cannot go back."""
    with tempfile.TemporaryFile() as spool:
        try:
            spool.writelines(inflated_chunks(file, reading))
            spool.flush()
        except OSError as error:
            raise Unavailable(f"{file.where} could not be unpacked: {error.strerror}") from error
        yield spool
