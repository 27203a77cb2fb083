"""Writes the server's files to disk."""

import io
from pathlib import Path
from zipfile import ZipFile

from trellis_hmm.core.base.wording import named
from trellis_hmm.core.errors import Conflict, InvalidInput


def unpack(archive: bytes, folder: Path, overwrite: bool) -> list[Path]:
    """A TextGrid that is already there may have been corrected by hand."""
    with ZipFile(io.BytesIO(archive)) as zipped:
        names = zipped.namelist()
        if not overwrite and (present := [name for name in names if (folder / name).exists()]):
            raise Conflict(f"{folder} already holds {named(present)}; nothing was overwritten")
        try:
            return [Path(zipped.extract(name, folder)) for name in names]
        except OSError as error:
            raise InvalidInput(f"cannot write to {folder}: {error.strerror}") from None
