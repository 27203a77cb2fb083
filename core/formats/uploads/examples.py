"""The one way in for files, whether for a data set or for inference."""

import re
from collections.abc import Callable, Generator, Iterator, Sequence

from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, Upload
from trellis_hmm.core.formats.reading.options import NO_OPTIONS, Guesses, UploadOptions
from trellis_hmm.core.formats.uploads.describing import Describer, Surroundings
from trellis_hmm.core.formats.uploads.detection import (
    Unrecognised,
    is_table_or_note,
)
from trellis_hmm.core.formats.uploads.listings import Listing, find_listings
from trellis_hmm.core.formats.uploads.unpacking import is_archive, open_archive, with_inflated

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

    Each field comes from the first of these to give it: the pattern, a side file, the file's own
    content, its folder in an archive (the label), the keyword, other folders and names.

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
    describer = Describer(clean_fields(keywords, "the request"), reading)
    loose, data = find_listings(with_inflated(files, reading), reading)
    if not data:
        raise InvalidInput("the request holds no audio or feature file")
    around = Surroundings(loose, data)
    has_recordings = any(file.is_recording for file in data)
    listings = list(loose)
    for file in data:
        with reading.carrying_on():
            if is_archive(file):
                with open_archive(file, reading) as members:
                    listings += yield from _read_archive(file, members, loose, describer, reading)
            elif has_recordings and is_table_or_note(file):
                yield from _read_if_features(file, around, describer, reading)
            else:
                yield from describer.read(file, around)
    describer.report(listings)


def _read_if_features(
    file: File, around: Surroundings, describer: Describer, reading: Reading
) -> Iterator[Example]:
    """A table that was picked along with recordings may be meant: a model can take both."""
    try:
        examples = list(describer.read(file, around))
    except InvalidInput as error:
        if isinstance(error, TooLarge) or around.lists(file, by_stem=False):
            raise
        reading.warn(f"skipped, as a table or note beside recordings: {error}")
    else:
        yield from examples


def _read_archive(
    archive: File, members: list[File], loose: list[Listing], describer: Describer, reading: Reading
) -> Generator[Example, None, list[Listing]]:
    """Returns its side files."""
    files = [file for file in members if not _CLUTTER.fullmatch(file.name)]
    listings, data = find_listings(with_inflated(files, reading), reading)
    has_table = any(not listing.layout.is_sidecar for listing in listings)
    n_wrappers = _count_wrappers(files, keep_last=not (has_table or "label" in describer.keywords))
    around = Surroundings(listings, data, loose, n_wrappers)
    has_recordings = any(file.is_recording for file in data)
    skipped: list[str] = []
    for file in data:
        with reading.carrying_on():
            if has_recordings and is_table_or_note(file) and not around.lists(file, by_stem=False):
                skipped.append(str(around.id_of(file)))
                continue
            try:
                yield from describer.read(file, around)
            except Unrecognised:
                if around.lists(file, by_stem=not has_recordings):
                    raise
                skipped.append(str(around.id_of(file)))
    if len(skipped) == len(data):
        others = f", only {named(skipped)}" if skipped else ""
        raise InvalidInput(f"{archive.where} holds no audio or feature file{others}")
    tables = [name for name in skipped if name.lower().endswith((".csv", ".tsv"))]
    if notes := [name for name in skipped if not name.lower().endswith((".csv", ".tsv"))]:
        reading.warn(f"{archive.where}: skipped, as neither audio nor features: {named(notes)}")
    if tables:
        reading.warn(
            f"{archive.where}: skipped, as tables beside recordings: {named(tables)}; "
            "one that describes the recordings is read if it is called labels.csv"
        )
    return listings


def _count_wrappers(files: list[File], *, keep_last: bool) -> int:
    """The folders that hold everything. With `keep_last`, a lone one stays, as it is a name."""
    folders = {file.path.parent.parts for file in files}
    depth = 0
    for level in zip(*folders, strict=False):
        if len(set(level)) > 1:
            break
        depth += 1
    return depth - 1 if depth and len(folders) == 1 and keep_last else depth
