"""Join examples to what the pattern, side files, folders and the request say about them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from trellis_hmm.core.audio.segments import Span
from trellis_hmm.core.base.side_files import LISTS_TOO_MUCH
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.layouts.layout import Row
from trellis_hmm.core.formats.reading.descriptions import Fields, clean_fields, filled
from trellis_hmm.core.formats.reading.files import File, Reading
from trellis_hmm.core.formats.uploads.detection import read_file, read_segments
from trellis_hmm.core.formats.uploads.folders import Folders
from trellis_hmm.core.formats.uploads.listings import Listing
from trellis_hmm.core.formats.uploads.patterns import PathPattern

Found = list[tuple[Listing, Row]]  # the most trusted first


class Surroundings:
    """The side files and folders of one archive, or of the loose files."""

    def __init__(
        self,
        listings: list[Listing],
        data: list[File],
        loose: list[Listing] | None = None,
        n_wrappers: int = 0,
    ) -> None:
        """`loose` has the side files that were sent beside an archive."""
        self.is_archive = loose is not None
        self.folders = Folders(data)
        self.n_wrappers = n_wrappers  # leading folders, which ids leave out
        self.has_sidecars = any(listing.layout.is_sidecar for listing in listings)
        self._loose = [x for x in (listings if loose is None else loose) if not x.layout.is_sidecar]
        self._by_scope: dict[PurePosixPath, list[Listing]] = defaultdict(list)
        for listing in sorted(listings, key=lambda listing: not listing.is_in_scope):
            if self.is_archive or listing.layout.is_sidecar:
                self._by_scope[listing.scope].append(listing)

    def id_of(self, file: File) -> PurePosixPath:
        return PurePosixPath(*file.path.parts[self.n_wrappers :])

    def listings(self, file: File) -> list[tuple[Listing, str]]:
        """Those that may describe `file`, nearest first, each with the file's path from there."""
        path = file.path
        folders = path.parents if self._by_scope else ()
        return [
            *(
                (listing, "/".join(path.parts[len(folder.parts) :]))
                for folder in folders
                for listing in self._by_scope.get(folder, ())
            ),
            *((listing, str(self.id_of(file))) for listing in self._loose),
            *((listing, "") for listing in self._by_scope.get(path, ())),
        ]

    def lists(self, file: File, *, by_stem: bool) -> bool:
        return any(listing.look_up(path, by_stem=by_stem) for listing, path in self.listings(file))


@dataclass
class _Origin:
    """The file that examples come from."""

    file: File
    id: str
    around: Surroundings
    listings: list[tuple[Listing, str]]

    def rows(self, key: str) -> Found:
        """From each side file, the rows of a key within the file, or else of the file."""
        return [
            (listing, row)
            for listing, path in self.listings
            for row in (listing.look_up(key) if key != self.id else []) or listing.look_up(path)
        ]


class Describer:
    def __init__(self, keywords: Fields, reading: Reading) -> None:
        self.keywords = keywords
        self._reading = reading
        template = (reading.options.pattern or "").strip()
        self._pattern = PathPattern(template) if template else None
        self._has_fitted = False
        self._warnings: dict[str, list[str]] = defaultdict(list)  # the ids that each concerns

    def read(self, file: File, around: Surroundings) -> Iterator[Example]:
        renamed = replace(file, path=around.id_of(file))
        origin = _Origin(file, renamed.id, around, around.listings(file))
        found = origin.rows(origin.id) if file.is_recording else []
        if any(row.span for _, row in found):
            yield from self._segments(origin, found)
            return
        for example in read_file(renamed, self._reading):
            key = example.description.id
            rows = found if file.is_recording and key == origin.id else origin.rows(key)
            if place := next((row.place for _, row in rows if row.span), None):
                self._warnings[f"{place}: only files named as audio are cut; left whole:"] += [key]
            yield self._described(example, origin, rows)

    def report(self, listings: list[Listing]) -> None:
        for warning, ids in self._warnings.items():
            self._reading.warn(f"{warning} {named(dict.fromkeys(ids))}")
        for listing in listings:
            if unused := listing.unused():
                self._reading.warn(f"{listing.where} {LISTS_TOO_MUCH}: {named(unused)}")
        misfits = self._warnings.get(f"{self._pattern} does not fit")
        if misfits and not self._has_fitted:
            raise InvalidInput(f"{self._pattern} fits the end of no path, such as {named(misfits)}")

    def _segments(self, origin: _Origin, found: Found) -> Iterator[Example]:
        # What is said of the whole recording holds for its parts, except for the words.
        general = [
            (listing, row._replace(id=None, fields=row.fields | {"transcript": None}))
            for listing, row in found
            if not row.span
        ]
        parts: dict[tuple[Span, str | None], Found] = defaultdict(list)
        for listing, row in found:
            if row.span:
                parts[row.span, row.fields.get("speaker")].append((listing, row))
        ordered = sorted(parts.items(), key=lambda part: part[0][0].start)
        spans = [(span, rows[0][1].place) for (span, _), rows in ordered]
        for index, audio in read_segments(origin.file, spans, self._reading):
            id_ = f"{origin.id}#{index + 1}" if len(spans) > 1 else origin.id
            with self._reading.carrying_on():
                example = Example(Description(id_), audio)
                yield self._described(example, origin, ordered[index][1] + general)

    def _described(self, example: Example, origin: _Origin, rows: Found) -> Example:
        content = example.description
        id_ = next((row.id for _, row in rows if row.id), None)
        if id_:  # Other side files may know it by that id.
            rows += [(other, row) for other, _ in origin.listings for row in other.look_up(id_)]
        description = Description(content.id)
        for fields in (self._stated(origin, content.id), self._listed(rows, id_ or content.id)):
            description = filled(description, fields)
        description = filled(description, {key: getattr(content, key) for key in content.__slots__})
        description = replace(description, id=id_ or content.id)
        used = {listing.layout for listing, _ in rows}
        passed_over = [listing for listing, _ in origin.listings if listing.layout not in used]
        description = filled(description, self._folder_label(description, origin, passed_over))
        for fields in (self.keywords, self._guessed(origin, rows)):
            description = filled(description, fields)
        self._check(description, origin, passed_over, is_listed=bool(rows))
        return replace(example, description=description)

    def _stated(self, origin: _Origin, key: str) -> Fields:
        if self._pattern is None:
            return {}
        values = self._pattern.match(origin.file.id) or self._pattern.match(key)
        if values is None:
            self._warnings[f"{self._pattern} does not fit"].append(origin.file.id)
        self._has_fitted |= values is not None
        return clean_fields(values or {}, origin.file.where)

    def _listed(self, rows: Found, id_: str) -> Fields:
        fields: Fields = {}
        sources: dict[str, Listing] = {}
        for listing, row in rows:
            for key, value in row.fields.items():
                if value is None:
                    continue
                first = sources.setdefault(key, listing)
                is_rival = first.scope == listing.scope and not listing.layout.is_sidecar
                if fields.setdefault(key, value) != value and is_rival:
                    warning = f"{listing.where} is overruled by {first.where} on the {key} of"
                    self._warnings[warning].append(id_)
        return fields

    def _folder_label(self, known: Description, origin: _Origin, others: list[Listing]) -> Fields:
        is_transcribed = origin.around.has_sidecars or any(
            listing.has_transcripts and not listing.labels for listing, _ in origin.listings
        )
        if known.label or known.transcript or is_transcribed or not self._may_guess("label"):
            return {}
        is_in_folder = origin.around.is_archive and "/" in origin.id
        label = origin.around.folders.label(origin.file.path) if is_in_folder else None
        # Beside a table of labels, a folder is more likely "wav" or "clips" than a new label.
        if not label or any(listing.labels and label not in listing.labels for listing in others):
            return {}
        if (given := self.keywords.get("label", label)) != label:
            warning = (
                f"folders overrode `label` {quote(given)}; if they are not labels, say what they "
                "are with `pattern`, such as '{speaker}/*'. The labels became"
            )
            self._warnings[warning].append(label)
        self._reading.guesses.add_layout("a folder for each label")
        return {"label": label}

    def _guessed(self, origin: _Origin, rows: Found) -> Fields:
        folders, path = origin.around.folders, origin.file.path
        splits = list(dict.fromkeys(listing.split for listing, _ in rows if listing.split))
        if len(splits) > 1:
            warning = f"listed in the splits {named(splits)}, and put in the first:"
            self._warnings[warning].append(origin.id)
        fields: Fields = {"split": splits[0] if splits else folders.split(path)}
        by_speaker = any(listing.layout.has_speaker_folders for listing, _ in origin.listings)
        if (by_speaker or origin.around.has_sidecars) and self._may_guess("speaker"):
            fields["speaker"] = folders.speaker(path)
        return fields

    def _may_guess(self, field: str) -> bool:
        """Whether the pattern leaves both this field and the file's folder unexplained."""
        pattern = self._pattern
        return pattern is None or not (pattern.reads_folder or field in pattern.fields)

    def _check(
        self, description: Description, origin: _Origin, others: list[Listing], *, is_listed: bool
    ) -> None:
        is_described = description.label or description.transcript
        tables = [listing for listing in others if not listing.layout.is_sidecar]
        for listing in tables:
            if listing.labels and listing.is_in_scope and not is_described:
                raise InvalidInput(f"{listing.where} has no row for {quote(description.id)}")
        for listing in {listing.layout: listing for listing in reversed(tables)}.values():
            self._warnings[f"{listing.where} does not list"].append(description.id)
        has_words = origin.around.has_sidecars or any(x.has_transcripts for x, _ in origin.listings)
        if has_words and not is_described and (is_listed or not tables):
            self._warnings["there is no transcript for"].append(description.id)
