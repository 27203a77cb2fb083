"""Find the side files of an upload, and look up what they say about a file or a key."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from os.path import commonprefix
from pathlib import PurePosixPath
from typing import NamedTuple

from trellis_hmm.core.base.side_files import SIDE_FILES
from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.known import LAYOUTS
from trellis_hmm.core.formats.layouts.layout import Layout, Row
from trellis_hmm.core.formats.reading.files import File, Reading

_DEEPEST_MATCH = 8  # folders
_MOST_PER_FOLDER = 1_000  # Each is searched for every file in it.


class Listing:
    """One side file's rows, found by path or key, or else by a shorter form that fits only one."""

    def __init__(self, layout: Layout, file: File, scope: PurePosixPath, rows: Iterable[Row]):
        self.layout = layout
        self.where = file.where
        self.split = layout.split(file)
        self.scope = scope  # the folder that it describes, or a sidecar's recording
        self.is_in_scope = scope == file.path.parent
        self.rows: dict[str, list[Row]] = {}
        self.labels: set[str] = set()
        self.has_transcripts = layout.is_sidecar
        self._used: dict[str, str] = {}  # each key, and the name that it matched
        self._by_path: dict[str, list[str]] = defaultdict(list)
        self._by_ending: dict[str, list[str]] = defaultdict(list)
        known: dict[object, Row] = {}
        for row in rows:
            # Two speakers may talk at once, but a whole file has one description.
            identity = (row.key, row.span, row.span and (row.id, row.fields.get("speaker")))
            first = known.setdefault(identity, row)
            if first is row:
                self._add(row)
            elif (first.fields, first.id) != (row.fields, row.id):
                what = quote(row.key) if row.key else "this interval"
                raise InvalidInput(f"{row.place}: {what} is listed again, with other values")

    def look_up(self, name: str, *, by_stem: bool = True) -> list[Row]:
        """The rows for a key, or for a path relative to the scope."""
        if self.layout.is_sidecar:
            return self.rows.get("", [])
        stem = name.removesuffix(PurePosixPath(name).suffix) if by_stem else name
        keys = [key for key in (name, stem) if key in self.rows][:1]
        keys = keys or self._near(name) or self._near(stem)
        if not keys:
            return []
        if any(self._content(key) != self._content(keys[0]) for key in keys[1:]):
            raise InvalidInput(
                f"{self.where}: {quote(name)} could be any of {named(keys)}; "
                "list each file by its path in the upload"
            )
        for key in keys:
            other = self._used.setdefault(key, name)
            if other.rpartition("/")[0] != name.rpartition("/")[0]:
                raise InvalidInput(
                    f"{self.where}: {quote(key)} fits both {quote(other)} and {quote(name)}; "
                    "list each file by its path in the upload"
                )
        return self.rows[keys[0]]

    def unused(self) -> list[str]:
        return [key for key in self.rows if key and key not in self._used]

    def _add(self, row: Row) -> None:
        if row.key not in self.rows:
            self._by_path[row.key.casefold()].append(row.key)
            for ending in _endings(row.key):
                self._by_ending[ending].append(row.key)
        self.rows.setdefault(row.key, []).append(row)
        self.has_transcripts |= "transcript" in row.fields
        if "label" in row.fields:
            self.labels.add(row.fields["label"])

    def _content(self, key: str) -> list[object]:
        return [(row.fields, row.span, row.id) for row in self.rows[key]]

    def _near(self, name: str) -> list[str]:
        """Keys that differ only in letter case, or in leading folders on one side."""
        whole, *shorter = _endings(name)
        longer_keys = self._by_ending.get(whole, [])
        return longer_keys or next((self._by_path[e] for e in shorter if e in self._by_path), [])


class Sorted(NamedTuple):
    listings: list[Listing]
    data: list[File]  # the files that belong to no layout


def find_listings(files: Sequence[File], reading: Reading) -> Sorted:
    contents = Contents(files)
    claimed: dict[Layout, list[File]] = {layout: [] for layout in LAYOUTS}
    data: list[File] = []
    for file in files:
        with reading.carrying_on():
            candidates = () if file.is_recording else LAYOUTS
            layout = next((each for each in candidates if each.claims(file, contents)), None)
            (claimed[layout] if layout else data).append(file)
    found = [layout for layout in LAYOUTS if claimed[layout]]
    for layout in found:
        data = [file for file in data if not re.fullmatch(layout.extras, file.name)]
        reading.guesses.add_layout(layout.name)
    places = _Places(contents.recordings or data)
    listings: list[Listing] = []
    for layout in found:
        for file in claimed[layout]:
            with reading.carrying_on():
                listings += _read(layout, file, contents, places, reading)
    for scope, count in Counter(listing.scope for listing in listings).most_common(1):
        if count > _MOST_PER_FOLDER:
            raise TooLarge(
                f"over {_MOST_PER_FOLDER:,} side files describe {quote(f'{scope}/')}; join them"
            )
    return Sorted(listings, data)


class _Places:
    """Where the data lie, for side files that are kept apart from them or were moved with them."""

    def __init__(self, data: Sequence[File]) -> None:
        self._data = data
        self._folders = {folder for file in data for folder in file.path.parents}
        self._endings: set[str] = set()

    def scope(self, side_file: File) -> PurePosixPath:
        """Its folder, or if that holds no data, as etc/ and meta/ do not, the nearest that does."""
        folders = (folder for folder in side_file.path.parents if folder in self._folders)
        return next(folders, PurePosixPath())

    def relocated(self, rows: list[Row]) -> list[Row]:
        """Drop as little of what absolute paths have in common as makes them paths here."""
        if not all(re.match(r"/|[A-Za-z]:/", row.key) for row in rows):
            return rows
        self._endings = self._endings or {e for file in self._data for e in _endings(file.id)}
        shared = commonprefix([row.key for row in rows])  # noqa: RUF071 (cut at a slash below)
        starts = [match.end() for match in re.finditer("/", shared)]
        for start in starts[-_DEEPEST_MATCH:]:
            n_found = sum(row.key[start:].casefold() in self._endings for row in rows)
            # Bare names such as 1.wav may be another speaker's, so most of them must be there.
            if n_found > (0 if "/" in rows[0].key[start:] else len(rows) / 2):
                return [row._replace(key=row.key[start:]) for row in rows]
        return rows


def _read(
    layout: Layout, file: File, contents: Contents, places: _Places, reading: Reading
) -> Iterator[Listing]:
    rows = []
    for row in layout.read(file, contents, reading):
        key = re.sub(r"^(\.\.?/)+", "", clean_text(row.key, row.place).replace("\\", "/"))
        rows.append(row._replace(key=key))
        reading.limits.check("sequences", len(rows), file.where)
    if layout.is_sidecar:
        yield from (Listing(layout, file, data.path, rows) for data in contents.namesakes(file))
    elif rows:
        yield Listing(layout, file, places.scope(file), places.relocated(rows))
    elif file.name in SIDE_FILES:
        raise InvalidInput(f"{file.where} lists nothing; fill it in, or leave it out")


def _endings(path: str) -> list[str]:
    """For example, "A/b.wav" ends in "a/b.wav" and "b.wav" itself."""
    parts = path.casefold().rsplit("/", _DEEPEST_MATCH)
    return ["/".join(parts[start:]) for start in range(len(parts))]
