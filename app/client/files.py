"""Lists the files to send, and divides them into requests that a server's limits admit."""

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from trellis_hmm.core.base.side_files import SIDE_FILES
from trellis_hmm.core.errors import InvalidInput

StrPath = str | os.PathLike[str]

# Half of a server's default limits.
REQUEST_BYTES = 2 * 2**30
REQUEST_FILES = 100_000


class LocalFile(NamedTuple):
    path: Path
    name: str  # as the server sees it
    size: int

    @property
    def describes_others(self) -> bool:
        return self.path.name.lower() in SIDE_FILES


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
    zip spans. Side files go with every request.
    """
    data = [file for group in groups for file in group.files if not file.describes_others]
    n_bytes = sum(min(file.size, REQUEST_BYTES) for file in data)
    count = max(-(-n_bytes // REQUEST_BYTES), -(-len(data) // REQUEST_FILES))
    if count <= 1:
        return [list(groups)]
    while count < len(data) and any(
        sum(file.size for file in data[turn::count] if file.size <= REQUEST_BYTES) > REQUEST_BYTES
        for turn in range(count)
    ):
        count += 1
    return [_share(groups, set(data[turn::count])) for turn in range(count)]


def unreadable(path: StrPath, error: OSError) -> InvalidInput:
    return InvalidInput(f"cannot read {path}: {error.strerror or error}")


def _share(groups: Sequence[Group], data: set[LocalFile]) -> list[Group]:
    return [
        Group(folder, [file for file in files if file in data or file.describes_others])
        for folder, files in groups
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
