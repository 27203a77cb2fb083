"""Import a model from whichever kind of file it came in."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.formats.models.bundle import is_bundle, read_bundle
from trellis_hmm.core.formats.models.htk import read_htk_models
from trellis_hmm.core.formats.models.parameters import Parameters, from_parameters
from trellis_hmm.core.formats.reading.archives import ZIP_MARKS
from trellis_hmm.core.formats.reading.encodings import peek_text
from trellis_hmm.core.formats.reading.files import File, Upload
from trellis_hmm.core.formats.reading.json_text import parse_json
from trellis_hmm.core.model.model import Model


class ImportedModel(NamedTuple):
    model: Model
    card: dict[str, Any]  # what a bundle records of the model's origin; otherwise empty
    warnings: list[str]


def read_model_files(uploads: Sequence[Upload], limits: Limits) -> ImportedModel:
    """One bundle, one file of parameters as JSON, or HTK model files that share their macros."""
    if not uploads:
        raise InvalidInput("the request holds no model file")
    limits.check("files", len(uploads), "the request")
    files = [File.of(upload) for upload in uploads]
    others = [file for file in files if not _is_htk(file)]
    if not others:
        model = read_htk_models(files, limits)
        return ImportedModel(model, {}, _htk_warnings(model))
    file = others[0]
    if len(files) > 1:
        raise InvalidInput(
            f"{file.where} is not an HTK model file; only those can be sent together"
        )
    if (peek_text(file.head(4096)) or "").lstrip().startswith("{"):
        return ImportedModel(_read_parameters(file, limits), {}, [])
    if is_bundle(raw := file.read(limits)):
        bundle = read_bundle(raw, file.where, limits)
        return ImportedModel(bundle.model, dict(bundle.card), [])
    hint = ""
    if raw.startswith(b"\x80"):
        hint = "; a pickle is never loaded, so convert it in Python with from_hmmlearn"
    elif raw.startswith(ZIP_MARKS):
        hint = "; this zip is damaged or holds something else"
    raise InvalidInput(
        f"{file.where} is not a Trellis bundle, an HTK model file or parameters as JSON{hint}"
    )


def _is_htk(file: File) -> bool:
    head = file.head(4096)
    text = peek_text(head)
    if text is None and re.match(rb"\s*~[a-z][\s:]", head):
        raise InvalidInput(
            f"{file.where} is a binary HTK model file; save it as text, with HHEd and without -B"
        )
    return re.match(r"\s*(~[a-z]|<beginhmm>)", text or "", re.IGNORECASE) is not None


def _htk_warnings(model: Model) -> list[str]:
    tees = [label for label, hmm in model.classes.items() if hmm.transitions.bypass]
    if not tees:
        return []
    return [
        f"tee models ({named(tees)}) may emit nothing; "
        "their scores count only the paths that emit every frame"
    ]


def _read_parameters(file: File, limits: Limits) -> Model:
    limits.check("json_bytes", file.size, file.where)
    document = parse_json(file.read_text(limits), file.where, limits)
    with located(file.where):
        return from_parameters(validated(Parameters, document, "the file"), limits)
