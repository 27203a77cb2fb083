"""Lists the files to send, and divides them into requests that a server's limits admit."""

import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from trellis_hmm.core.base.side_files import (
    AUDIO_SUFFIXES,
    LISTING_ENDINGS,
    LISTING_NAMES,
    SIDECAR_SUFFIXES,
    TABLE_ENDINGS,
)
from trellis_hmm.core.errors import InvalidInput

StrPath = str | os.PathLike[str]

# Half of a server's default limits.
REQUEST_BYTES = 2 * 2**30
REQUEST_FILES = 100_000


class LocalFile(NamedTuple):
    path: Path
    name: str  # as the server sees it
    size: int

    def has_ending(self, endings: tuple[str, ...]) -> bool:
        return self.name.lower().endswith(endings)


Subjects = dict[LocalFile, list[LocalFile] | None]
"""Each side file, and the files that it may describe; None for all that are sent."""


class Group(NamedTuple):
    """A folder, which travels as a zip, or files that were named one by one."""

    folder: str | None
    files: list[LocalFile]


def list_files(paths: Iterable[StrPath], *, keep_paths: bool = False) -> list[Group]:
    """In the order given. A file is known by its name, or with `keep_paths` by its whole path."""
    groups: list[Group] = []
    for path in map(Path, paths):
        try:
            if path.is_dir():
                folder = Path(os.path.abspath(path)).name.lstrip(".") or "folder"  # noqa: PTH100
                groups.append(Group(folder, list(_walk(path, folder, frozenset()))))
                if not groups[-1].files:
                    raise InvalidInput(f"the folder {path} holds no files")
                continue
            if not groups or groups[-1].folder is not None:
                groups.append(Group(None, []))
            groups[-1].files.append(_describe(path, path.as_posix() if keep_paths else path.name))
        except OSError as error:
            raise unreadable(error.filename or path, error) from None
    if not groups:
        raise InvalidInput("there is nothing to send")
    return groups


def divide(groups: Sequence[Group]) -> list[list[Group]]:
    """The groups of each request.

    Files are dealt out in turn, since the server derives ids and labels from the folders that a
    zip spans. Side files go with every request that has something for them to describe.
    """
    subjects = [_subjects(group) for group in groups]
    data = [
        file
        for group, side_files in zip(groups, subjects, strict=True)
        for file in group.files
        if file not in side_files
    ]
    # Beside recordings, other files alone would make a request of nothing but strays.
    data.sort(key=lambda file: not file.has_ending(AUDIO_SUFFIXES))
    most = sum(file.has_ending(AUDIO_SUFFIXES) for file in data) or len(data)
    n_files = sum(len(group.files) for group in groups)
    n_bytes = sum(min(file.size, REQUEST_BYTES) for file in data)
    count = max(-(-n_bytes // REQUEST_BYTES), min(most, -(-n_files // REQUEST_FILES)))
    if count <= 1:
        return [list(groups)]
    while count < len(data) and any(
        sum(file.size for file in data[turn::count] if file.size <= REQUEST_BYTES) > REQUEST_BYTES
        for turn in range(count)
    ):
        count += 1
    return [_share(groups, subjects, set(data[turn::count])) for turn in range(count)]


def unreadable(path: StrPath, error: OSError) -> InvalidInput:
    return InvalidInput(f"cannot read {path}: {error.strerror or error}")


def _subjects(group: Group) -> Subjects:
    recordings = [file for file in group.files if file.has_ending(AUDIO_SUFFIXES)]
    endings = (*LISTING_ENDINGS, *(TABLE_ENDINGS if recordings and group.folder else ()))
    listings = {
        file
        for file in group.files
        if file.path.name.lower() in LISTING_NAMES or file.has_ending(endings)
    }
    by_place: dict[object, list[LocalFile]] = defaultdict(list)
    for file in recordings or group.files:
        if file not in listings and not file.has_ending(SIDECAR_SUFFIXES):
            path = PurePosixPath(file.name.casefold())
            for place in (
                *path.parents,
                *_namesakes(path.stem, path),
                *_namesakes(path.name, path),
            ):
                by_place[place].append(file)
    subjects: Subjects = {}
    for file in group.files:
        path = PurePosixPath(file.name.casefold())
        if file in listings:
            nearest = next(
                (by_place[folder] for folder in path.parents if folder in by_place), None
            )
            subjects[file] = nearest if group.folder else None
        elif file.has_ending(SIDECAR_SUFFIXES) and (recordings or not file.has_ending((".txt",))):
            places = [place for place in _namesakes(path.stem, path) if place in by_place]
            subjects |= {file: by_place[places[0]]} if places else {}
    return subjects


def _namesakes(stem: str, path: PurePosixPath) -> list[tuple[object, str]]:
    """Where a sidecar's recording may be: beside it, under a folder of one name, or anywhere."""
    return [(path.parent, stem), (path.parent.name, stem), (None, stem)]


def _share(groups: Sequence[Group], subjects: list[Subjects], data: set[LocalFile]) -> list[Group]:
    def is_needed(described: list[LocalFile] | None) -> bool:
        return described is None or not data.isdisjoint(described)

    return [
        Group(folder, [file for file in files if is_needed(side_files.get(file, [file]))])
        for (folder, files), side_files in zip(groups, subjects, strict=True)
        if folder is None or not data.isdisjoint(files)
    ]


def _walk(folder: Path, name: str, above: frozenset[Path]) -> Iterator[LocalFile]:
    """Follows links, but not in circles. Hidden files never leave this machine."""
    if (real := folder.resolve()) in above:
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            yield from _walk(path, f"{name}/{path.name}", above | {real})
        else:
            yield _describe(path, f"{name}/{path.name}")


def _describe(path: Path, name: str) -> LocalFile:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InvalidInput(f"{path} is not a regular file")
    if any(character < " " or "\ud800" <= character <= "\udfff" for character in name):
        raise InvalidInput(f"the name {name!r} holds a control character or is not UTF-8")
    return LocalFile(path, name, status.st_size)
