"""An example's label, speaker and the rest, under the names that files give them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from trellis_hmm.core.base.text import clean_text, clean_transcript
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.examples import Description
from trellis_hmm.core.errors import InvalidInput

Fields = dict[str, Any]
"""Some of the fields of a Description, already clean."""

COLUMNS = {
    "label": ("label", "labels", "class", "emotion", "target", "category"),
    "speaker": ("speaker", "speakerid", "spk", "spkid", "subject", "actor"),
    "split": ("split", "set", "subset", "partition"),
    "transcript": ("transcript", "transcription", "text"),
    "weight": ("weight",),
}
"""Each field's column keys, the preferred one first."""


def clean_fields(given: Mapping[str, str | None], where: str) -> Fields:
    """Blank fields are left out."""
    fields: Fields = {}
    for name, value in given.items():
        clean = clean_transcript if name == "transcript" else clean_text
        if text := clean(value or "", f"{where}: {name}"):
            fields[name] = text
    if "split" in fields:
        fields["split"] = fields["split"].lower()
    if "weight" in fields:
        fields["weight"] = _weight(fields["weight"], where)
    return fields


def filled(description: Description, fields: Fields) -> Description:
    """`description`, with `fields` where it says nothing itself."""
    blank = Description(description.id)
    gaps = {k: v for k, v in fields.items() if getattr(description, k) == getattr(blank, k)}
    return replace(description, **gaps) if gaps else description


def find_column(keys: list[str], names: tuple[str, ...], where: str) -> int | None:
    """The column under the first of `names` that is present."""
    for name in names:
        if keys.count(name) > 1:
            raise InvalidInput(f"{where}: the column {quote(name)} appears more than once")
        if name in keys:
            return keys.index(name)
    return None


def _weight(text: str, where: str) -> float:
    try:
        weight = float(text.replace(",", "."))
    except ValueError:
        weight = math.nan
    if not 0 < weight < math.inf:
        raise InvalidInput(f"{where}: weight is {quote(text)}; it must be a number above 0")
    return weight
