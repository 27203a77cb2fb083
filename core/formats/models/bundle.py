"""A whole model in one file, as the registry stores it and as it is exported.

A bundle is a zip of two members. `trellis-model.json` holds the format's version, the settings,
the card, and the place and shape of every array. `arrays.f64` holds the arrays end to end, as
little-endian float64 in row order. Nothing is pickled, and the zip's checksums cover both.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.formats.models.manifest import VERSION, Manifest, Numbers
from trellis_hmm.core.formats.models.upgrades import upgraded
from trellis_hmm.core.formats.reading.archives import ZIP_MARKS, list_zip
from trellis_hmm.core.formats.reading.files import Reading
from trellis_hmm.core.formats.reading.json_text import parse_json
from trellis_hmm.core.model.checks import check_model
from trellis_hmm.core.model.model import Model

MANIFEST, ARRAYS = "trellis-model.json", "arrays.f64"


class Bundle(NamedTuple):
    model: Model
    card: dict[str, Any]  # where the model came from; the engine does not look inside


def is_bundle(raw: bytes) -> bool:
    return raw.startswith(ZIP_MARKS) and MANIFEST.encode() in raw


def write_bundle(model: Model, card: Mapping[str, Any]) -> bytes:
    """Equal models and cards give equal bytes."""
    numbers, packed = io.BytesIO(), io.BytesIO()
    document = Manifest.of(model, card).model_dump(mode="json", context=numbers)
    text = json.dumps(document, allow_nan=False)
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in [(MANIFEST, text.encode()), (ARRAYS, numbers.getvalue())]:
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)
    return packed.getvalue()


def read_bundle(raw: bytes, where: str, limits: Limits = DEFAULT_LIMITS) -> Bundle:
    reading = Reading(limits, warn=lambda message: None)
    members = {file.path.name: file for file in list_zip(io.BytesIO(raw), where, reading)}
    if missing := {MANIFEST, ARRAYS} - set(members):
        raise InvalidInput(f"{where} is not a whole Trellis bundle: it lacks {min(missing)}")
    limits.check("json_bytes", members[MANIFEST].size, where)
    document = parse_json(members[MANIFEST].read_text(limits), where, limits)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InvalidInput(
            f"{where} is in bundle format {version}, from a later Trellis; this one reads {VERSION}"
        )
    numbers = Numbers(members[ARRAYS].read(limits))
    with located(where):
        with located(f"{MANIFEST} is damaged"):
            manifest = validated(Manifest, upgraded(document), "the manifest", numbers)
        model = manifest.build()
        check_model(model, limits)
    return Bundle(model, manifest.card)
