"""The files of one archive, or those sent loose, as a layout needs to search them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from trellis_hmm.core.base.side_files import SIDECAR_SUFFIXES
from trellis_hmm.core.formats.reading.files import File

_TEXT_FOLDER = re.compile(r"txt|text|lab|transcri|annot|align|prompt")


class Contents:
    def __init__(self, files: Sequence[File]) -> None:
        self.files = files
        self.recordings = [file for file in files if file.is_recording]
        # Loose side files describe the archives that are sent with them.
        self.may_hold_audio = bool(self.recordings) or any(file.is_archive for file in files)
        self.by_suffix: dict[str, list[File]] = defaultdict(list)
        for file in files:
            self.by_suffix[file.suffix].append(file)
        self._by_path = {file.id.casefold(): file for file in files}
        self._by_stem: dict[str, list[File]] = defaultdict(list)
        for file in self.recordings or files:
            if file.suffix not in SIDECAR_SUFFIXES:
                for stem in {file.path.stem, file.path.name}:  # a.txt, or a.wav.txt
                    for name in _with_any_folder(file.path.with_name(stem or "_")):
                        self._by_stem[name].append(file)

    def beside(self, file: File, name: str) -> File | None:
        return self._by_path.get(str(file.path.parent / name).casefold())

    def namesakes(self, sidecar: File) -> list[File]:
        """The data files beside it that share its name, or else those in a parallel folder.

        For example, txt/anna/1.txt describes wav/anna/1.wav.
        """
        stem = sidecar.path.parent / sidecar.path.stem
        for folder, name in zip(["txt", *stem.parts], _with_any_folder(stem), strict=False):
            if _TEXT_FOLDER.search(folder.lower()) and name in self._by_stem:
                return self._by_stem[name]
        return []


def _with_any_folder(path: PurePosixPath) -> Iterator[str]:
    """The path, and then the path with each of its folders in turn left blank."""
    parts = [part.casefold() for part in path.parts]
    yield "/".join(parts)
    for level in range(len(parts) - 1):
        yield "/".join([*parts[:level], "", *parts[level + 1 :]])
