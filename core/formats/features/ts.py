"""The .ts format of sktime and aeon: a sequence per line, dimension by dimension."""

from collections.abc import Iterator

import numpy as np

from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Description, Example, as_frames
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.descriptions import clean_fields
from trellis_hmm.core.formats.reading.files import File, Reading, numbered_lines
from trellis_hmm.core.formats.reading.numbers import parse_numbers


def read_ts(file: File, reading: Reading) -> Iterator[Example]:
    text = reading.text_of(file)
    lines = (item for item in numbered_lines(text) if item[1][0] not in "#%")
    headers = _read_headers(lines, file.where)
    if _is_true(headers, "timestamps"):
        raise InvalidInput(f"{file.where}: @timeStamps true is not supported; give values only")
    has_label, has_target = _is_true(headers, "classlabel"), _is_true(headers, "targetlabel")
    if has_target:
        reading.warn_once(file.where, "the regression targets are not used")
    labels = {label.casefold() for label in headers.get("classlabel", [])[1:]}
    dimension = "1" if _is_true(headers, "univariate") else "".join(headers.get("dimensions", []))
    count = 0
    for count, (number, line) in enumerate(lines, 1):
        where, label = f"{file.where}, line {number}", ""
        if has_label or has_target:
            line, _, label = line.rpartition(":")
        if has_label and (
            not line or "," in label or (labels and label.strip().casefold() not in labels)
        ):
            raise InvalidInput(f"{where} ends in {quote(label)}, which is no label of @classLabel")
        frames = _read_frames(line, where, reading.limits)
        dimension = dimension or str(frames.shape[1])
        if str(frames.shape[1]) != dimension:
            raise InvalidInput(f"{where} has {frames.shape[1]} dimensions, not {quote(dimension)}")
        fields = clean_fields({"label": label}, where) if has_label else {}
        yield Example(Description(f"{file.id}#{count}", **fields), frames)
    if not count:
        raise InvalidInput(f"{file.where} has no sequences after @data")


def _read_headers(lines: Iterator[tuple[int, str]], where: str) -> dict[str, list[str]]:
    headers = {}
    for number, line in lines:
        name, *values = line.split()
        if name.lower() == "@data":
            break
        if not name.startswith("@"):
            raise InvalidInput(f"{where}, line {number}: expected a header line or @data")
        headers[name[1:].lower()] = values
    return headers


def _is_true(headers: dict[str, list[str]], name: str) -> bool:
    return [value.lower() for value in headers.get(name, [])[:1]] == ["true"]


def _read_frames(line: str, where: str, limits: Limits) -> Values:
    limits.check("dimensions", line.count(":") + 1, where)
    series = line.replace("?", "nan").split(":")
    lengths = [values.count(",") + 1 for values in series]
    limits.check("frames", max(lengths), where)
    if min(lengths) != max(lengths):
        raise InvalidInput(
            f"{where}: its dimensions hold from {min(lengths)} to {max(lengths)} values; "
            "all must be equally long"
        )
    columns = [np.array(parse_numbers(values.split(","), where)) for values in series]
    return as_frames(np.column_stack(columns), where, limits)
