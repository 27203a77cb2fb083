"""HTK's labels, as a master label file (MLF) or the lines of one .lab file."""

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.htk_names import unescape_name
from trellis_hmm.core.formats.layouts.contents import Contents
from trellis_hmm.core.formats.layouts.layout import Layout, Row, split_in
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines

SILENCES = {
    "sil",
    "sp",
    "<sil>",
    "<eps>",
    "<s>",
    "</s>",
    "!enter",
    "!exit",
    "sent-start",
    "sent-end",
}

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"(?!\S)|\S+')
_NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d+)([eE][-+]?\d+)?")
_OF_PHONES = re.compile(r"phon|mono|tri(?!al)|align")
_MOST_TRIALS = 2_000_000  # Each name with a wildcard is tried on every file.


def transcript_of(lines: Iterable[str], place: str) -> str:
    """The coarsest level of `[start [end]] name [score] name [score]...`, without silences."""
    levels: dict[int, list[str]] = {}
    for line in lines:
        if line == "///":  # Alternatives follow.
            break
        tokens = _TOKEN.findall(line)
        for _ in ("start", "end"):
            if len(tokens) > 1 and _NUMBER.fullmatch(tokens[0]):
                del tokens[0]
        names = tokens[:1] + [token for token in tokens[1:] if not _NUMBER.fullmatch(token)]
        for level, name in enumerate(names):
            levels.setdefault(level, []).append(unescape_name(name, place))
    words = levels[max(levels)] if levels else []
    return " ".join([word for word in words if word.lower() not in SILENCES] or words)


def _claims(file: File, contents: Contents) -> bool:
    """Beside a file of words, those of phones are left out."""
    if file.suffix != ".mlf":
        return False
    others = (other.name for other in contents.by_suffix[".mlf"][:100])
    return not _OF_PHONES.search(file.name) or all(map(_OF_PHONES.search, others))


def _read(file: File, contents: Contents, reading: Reading) -> Iterator[Row]:
    listed: set[str] = set()
    n_trials = 0
    for name, lines, place in _entries(reading.text_of(file), file.where):
        fields = clean_fields({"transcript": transcript_of(lines, place)}, place)
        keys = [re.sub(r"\.(lab|rec)$", "", name.removeprefix("*/"))]
        if "*" in keys[0] or "?" in keys[0]:
            if (n_trials := n_trials + len(contents.files)) > _MOST_TRIALS:
                raise InvalidInput(f"{place}: too many names have wildcards; list each file")
            keys = [key for key in _matches(keys[0], contents) if key not in listed]
        listed.update(keys)
        yield from (Row(key, fields, place) for key in keys)


def _matches(pattern: str, contents: Contents) -> Iterator[str]:
    for file in contents.recordings or contents.files:
        stem = file.id.removesuffix(file.path.suffix)
        if fnmatchcase(f"/{stem}", "*/" + pattern.replace("[", "[[]")):
            yield stem


def _entries(text: str, where: str) -> Iterator[tuple[str, list[str], str]]:
    numbered = numbered_lines(text)
    if next(numbered, (0, ""))[1] != "#!MLF!#":
        raise InvalidInput(f"{where} must begin with the line #!MLF!#")
    for number, name in numbered:
        place, lines = f"{where}, line {number}", []
        if name == "#!MLF!#":  # Several were joined.
            continue
        if not _TOKEN.fullmatch(name):
            raise InvalidInput(
                f"{place} must name one label file, not {quote(name)}; folders are never searched"
            )
        while (line := next(numbered, (0, ""))[1]) != ".":
            if not line or line.endswith(('.lab"', '.rec"')):
                raise InvalidInput(f"{place}: the labels of {name[:100]} do not end in a full stop")
            lines.append(line)
        yield unescape_name(name, place), lines, place


MLF = Layout("MLF", _claims, _read, lambda file: split_in(file.name), has_speaker_folders=True)
