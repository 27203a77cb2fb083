"""What the folders of an upload suggest, where nothing states it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath

from trellis_hmm.core.formats.layouts.layout import SPLITS
from trellis_hmm.core.formats.reading.files import File

_NOBODY = re.compile(r"wavs?(\d+k?)?|flacs?|mp3s?|audios?|clips|data(set)?|corpus|recordings")


class Folders:
    def __init__(self, data: Sequence[File]) -> None:
        named_as_splits = defaultdict(list)
        for folder in {folder for file in data for folder in file.path.parents}:
            if folder.name.lower() in SPLITS:
                named_as_splits[folder.parent].append(folder)
        # Alone, `train` may be a label among `bus` and `car`, and `test` anyone's first try.
        self._splits = {
            folder: SPLITS[folder.name.lower()]
            for siblings in named_as_splits.values()
            for folder in siblings
            if len(siblings) > 1
        }

    def split(self, path: PurePosixPath) -> str | None:
        folders = path.parents if self._splits else ()
        return next((self._splits[folder] for folder in folders if folder in self._splits), None)

    def label(self, path: PurePosixPath) -> str | None:
        """The nearest folder that is not a split's."""
        folder = path.parent
        if folder not in self._splits:
            return folder.name or None
        has_cousins = any(other.parent != folder.parent for other in self._splits)
        return folder.parent.name if has_cousins else None  # angry/train/, sad/train/

    def speaker(self, path: PurePosixPath) -> str | None:
        """The recording's folder, or the one above if that is only called `wav`, say."""
        for folder in path.parents[:2]:
            name = folder.name.lower()
            if not (name in SPLITS or _NOBODY.fullmatch(name)):
                has_others = folder == path.parent or len(folder.parts) > 1
                return (folder.name or None) if has_others else None
        return None
