"""Uploads lexicons and language models, and names them in recipes."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from trellis_hmm.app.client.connection import Connection, document_of, segment
from trellis_hmm.app.client.files import StrPath
from trellis_hmm.app.client.transfers import Json, bodies_of
from trellis_hmm.core.errors import InvalidInput, NotFound

RecipeSpec = str | Mapping[str, Any]

ROUTES = {"lexicon": "/v1/lexicons", "language_model": "/v1/language-models"}


def is_file(given: StrPath) -> bool:
    """Anything else is the name or ref of an earlier upload."""
    is_ref = isinstance(given, str) and re.fullmatch(r"[\w.@-]{1,200}", given, re.ASCII)
    return not is_ref or Path(given).is_file()


def is_text(given: StrPath) -> bool:
    """Whether it is a lexicon's own lines."""
    return isinstance(given, str) and len(given.split()) > 1 and not os.path.isfile(given)  # noqa: PTH113


def upload(
    connection: Connection, kind: str, path: StrPath, name: str | None, encoding: str | None
) -> Json:
    [body] = bodies_of(path, {"encoding": encoding} if encoding else {}, None, whole=True)
    stem = Path(Path(path).name.removesuffix(".gz")).stem
    name = name or re.sub(r"[^\w.-]+", "-", stem, flags=re.ASCII).strip("._-")[:128] or kind
    return dict(document_of(connection.send("POST", f"{ROUTES[kind]}/{segment(name)}", body=body)))


def add_to(
    recipes: Sequence[RecipeSpec],
    connection: Connection,
    lexicon: StrPath | None,
    language_model: StrPath | None,
) -> list[RecipeSpec]:
    refs = {
        kind: ref_of(connection, kind, given)
        for kind, given in {"lexicon": lexicon, "language_model": language_model}.items()
        if given is not None
    }
    return [_with_speech(recipe, refs) if refs else recipe for recipe in recipes]


def ref_of(connection: Connection, kind: str, given: StrPath) -> str:
    if is_file(given):
        return str(upload(connection, kind, given, None, None)["ref"])
    try:
        response = connection.send("GET", f"{ROUTES[kind]}/{segment(str(given))}")
    except NotFound:
        noun = kind.replace("_", " ")
        raise NotFound(f"{given} is neither a file here nor an uploaded {noun}") from None
    return str(document_of(response)["ref"])


def _with_speech(recipe: RecipeSpec, refs: Json) -> Json:
    if isinstance(recipe, str):  # The default, `bw`, is a classifier's: `connected` is its match.
        recipe = {"preset": "connected" if recipe == "bw" else recipe}
    if not isinstance(speech := recipe.get("speech") or {}, Mapping):
        raise InvalidInput("a recipe's speech must be an object")
    return {**recipe, "speech": {**speech, **refs}}
