"""The one way in for files, whether for a data set or for inference."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.side_files import LISTS_TOO_MUCH
from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.archives import list_zip
from trellis_hmm.core.formats.reading.descriptions import Fields, clean_fields, filled
from trellis_hmm.core.formats.reading.files import File, Reading, Upload
from trellis_hmm.core.formats.reading.options import NO_OPTIONS, Guesses, UploadOptions
from trellis_hmm.core.formats.uploads.detection import Unrecognised, is_zip_of_files, read_file
from trellis_hmm.core.formats.uploads.side_files import SideFile, is_side_file

_CLUTTER = re.compile(
    r"(read_?me|licen[cs]es?|copying|notice|citation|changelog)(\.(txt|md|rst|cff))?"
    r"|thumbs\.db|desktop\.ini|spk2utt|.*\.(md|pdf|html?|docx?|rtf|png|jpe?g|gif)",
    re.IGNORECASE,
)


def read_uploads(
    uploads: Sequence[Upload],
    *,
    limits: Limits,
    warn: Callable[[str], None],
    label: str | None = None,
    speaker: str | None = None,
    split: str | None = None,
    options: UploadOptions = NO_OPTIONS,
    guesses: Guesses | None = None,
    on_problem: Callable[[InvalidInput], None] | None = None,
) -> Iterator[Example]:
    """Yield every example in order, reading one file at a time.

    Each field comes from the first of these to give it: a side file, the file's own content,
    its folder in a zip (the label only), the keyword.

    `guesses` is filled in along the way. With `on_problem` nothing is raised: it is given each
    refusal, and reading goes on with the next file, unless the request as a whole is past a limit.
    """
    reading = Reading(limits, warn, options, guesses or Guesses(), on_problem)
    try:
        yield from _read_all(uploads, {"label": label, "speaker": speaker, "split": split}, reading)
    except InvalidInput as problem:
        if on_problem is None:
            raise
        on_problem(problem)


def _read_all(
    uploads: Sequence[Upload], keywords: dict[str, str | None], reading: Reading
) -> Iterator[Example]:
    reading.count("the request", files=len(uploads))
    files = [File.of(upload) for upload in uploads]
    reading.limits.check("upload_bytes", sum(file.size for file in files), "the request")
    defaults = clean_fields(keywords, "the request")
    data = [file for file in files if not is_side_file(file)]
    if not data:
        raise InvalidInput("the request holds no audio or feature file")
    describer = _Describer(_side_files(files, reading), defaults)
    for file in data:
        with reading.carrying_on():
            if is_zip_of_files(file):
                yield from _read_zip(file, describer, reading)
            else:
                yield from describer.read(file, reading)
    describer.report(reading)


def _side_files(files: list[File], reading: Reading) -> list[SideFile]:
    found = []
    for file in filter(is_side_file, files):
        with reading.carrying_on():
            found.append(SideFile(file, reading))
    return found


@dataclass
class _Describer:
    """Joins examples to what side files, folders and the request say about them."""

    siblings: list[SideFile]
    defaults: Fields
    by_folder: dict[PurePosixPath, list[SideFile]] = field(default_factory=dict)  # this zip's
    seen: list[SideFile] = field(default_factory=list)
    unlisted: dict[str, list[str]] = field(default_factory=dict)

    def enter_zip(self, side_files: list[SideFile]) -> None:
        self.seen += side_files
        self.by_folder = {}
        for side in side_files:
            self.by_folder.setdefault(side.folder, []).append(side)

    def side_files(self, file: File) -> list[tuple[SideFile, str]]:
        """Those that may describe `file`, nearest first, each with the file's path from there."""
        folders = file.path.parents if file.is_packed and self.by_folder else ()
        return [
            (side, str(file.path.relative_to(folder)))
            for folder in folders
            for side in self.by_folder.get(folder, [])
        ] + [(side, file.id) for side in self.siblings]

    def read(self, file: File, reading: Reading) -> Iterator[Example]:
        for example in read_file(file, reading):
            yield self._describe(example, file)

    def _describe(self, example: Example, file: File) -> Example:
        own = example.description
        description = Description(own.id)
        tables: list[SideFile] = []  # those with labels that pass this example over
        for side, path in self.side_files(file):
            fields = None if own.id == file.id else side.look_up(own.id)
            fields = side.look_up(path) if fields is None else fields
            if fields is None:
                self.unlisted.setdefault(side.where, []).append(own.id)
                tables += [side] if side.labels else []
            description = filled(description, fields or {})
        description = filled(description, {name: getattr(own, name) for name in own.__slots__})
        folder = file.path.parent.name if file.is_packed else ""
        # Beside a table of labels, a folder is more likely "wav" or "clips" than a new label.
        if folder and not description.transcript and all(folder in t.labels for t in tables):
            description = filled(description, {"label": folder})
        description = filled(description, self.defaults)
        if tables and not (description.label or description.transcript):
            raise InvalidInput(f"{tables[0].where} has no row for {quote(own.id)}")
        return Example(description, example.content)

    def report(self, reading: Reading) -> None:
        for where, ids in self.unlisted.items():
            reading.warn(f"{where} does not list {named(ids)}")
        for side in self.seen + self.siblings:
            if unused := side.unused():
                reading.warn(f"{side.where} {LISTS_TOO_MUCH}: {named(unused)}")


def _read_zip(archive: File, describer: _Describer, reading: Reading) -> Iterator[Example]:
    with archive.open() as stream:
        listed = list_zip(stream, archive.where, reading)
        files = [file for file in listed if not _CLUTTER.fullmatch(file.path.name)]
        files = _unwrapped(files, has_label="label" in describer.defaults)
        describer.enter_zip(_side_files(files, reading))
        skipped: list[str] = []
        data = [file for file in files if not is_side_file(file)]
        for file in data:
            with reading.carrying_on():
                try:
                    yield from describer.read(file, reading)
                except Unrecognised:
                    if any(side.look_up(path) for side, path in describer.side_files(file)):
                        raise
                    skipped.append(file.id)
    if len(skipped) == len(data):
        others = f", only {named(skipped)}" if skipped else ""
        raise InvalidInput(f"{archive.where} holds no audio or feature file{others}")
    if skipped:
        reading.warn(f"{archive.where}: skipped, as neither audio nor features: {named(skipped)}")


def _unwrapped(files: list[File], *, has_label: bool) -> list[File]:
    """Drop the folders that hold everything, but keep the last if nothing else gives a label."""
    folders = {file.path.parent.parts for file in files}
    depth = 0
    for level in zip(*folders, strict=False):
        if len(set(level)) > 1:
            break
        depth += 1
    if depth and len(folders) == 1 and not has_label and not any(map(is_side_file, files)):
        depth -= 1
    return [replace(file, path=PurePosixPath(*file.path.parts[depth:])) for file in files]
