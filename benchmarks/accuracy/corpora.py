"""The public corpora, read in place from the folder that TRELLIS_PUBLIC_DATA names."""

import os
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from trellis_hmm.core.base.limits import DEFAULT_LIMITS
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.reading.options import UploadOptions
from trellis_hmm.core.formats.reading.roles import ColumnRoles
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.training.fit import front_end_for

# Each corpus's files, with the split of those that do not state their own.
FILES: dict[str, dict[str, str | None]] = {
    "emodb4": {"emodb4.zip": None},
    "ravdess12": {"ravdess12.zip": None},
    "cremad": {"cremad.zip": None},
    "an4": {"an4.zip": None},
    "librispeech5": {"librispeech5.zip": None},
    "timit8": {"timit8.zip": None},
    "fsdd": {"fsdd.zip": None},
    "japanese-vowels": {
        "japanese-vowels/JapaneseVowels_TRAIN.ts": "train",
        "japanese-vowels/JapaneseVowels_TEST.ts": "test",
    },
}


def public_data() -> Path:
    if not (folder := os.environ.get("TRELLIS_PUBLIC_DATA")):
        raise SystemExit("set TRELLIS_PUBLIC_DATA to the folder that holds the public corpora")
    return Path(folder)


def read_file(path: Path, split: str | None = None, **roles: Any) -> list[Example]:
    """As an upload with these `columns` would be read."""
    options = UploadOptions(columns=ColumnRoles(**roles) if roles else None)
    with path.open("rb") as file:
        uploads = [Upload(path.name, file)]
        return list(
            read_uploads(
                uploads, limits=DEFAULT_LIMITS, warn=warnings.warn, split=split, options=options
            )
        )


def text(archive: str, ending: str) -> str:
    """Of the one file in a zip whose name ends so."""
    with ZipFile(public_data() / archive) as zipped:
        [name] = [name for name in zipped.namelist() if name.endswith(ending)]
        return zipped.read(name).decode()


def cmudict() -> str:
    """Without stress marks."""
    return re.sub(r"(?<=[A-Z])\d", "", text("cmudict.zip", ".dict"))


def examples(corpus: str) -> list[Example]:
    found: list[Example] = []
    for name, split in FILES[corpus].items():
        path = public_data() / name
        if not path.is_file():
            raise SystemExit(f"{corpus} needs {path}, which does not exist")
        found += read_file(path, split)
    return found


def source(corpus: str) -> InMemorySource:
    """It keeps the features that it extracts, so reuse it between trainings."""
    return InMemorySource(examples(corpus))


@cache
def load(name: str) -> Corpus:
    """The features of the default front end."""
    origin = source(name)
    return Corpus.load(origin, front_end_for("bw", origin, origin.entries))
