"""What the pages take in their addresses. An empty value means none, as a form sends it."""

import unicodedata
from typing import Annotated

from fastapi import Query
from pydantic import AfterValidator

from trellis_hmm.core.registry.names import LONGEST_TEXT

ROWS = 25  # on a page of a list
CHOICES = 200  # offered in a form


def _as_stored(text: str) -> str:
    printable = "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cs"))
    return unicodedata.normalize("NFC", printable).strip()


Typed = Annotated[str, Query(max_length=2 * LONGEST_TEXT), AfterValidator(_as_stored)]
PageNumber = Annotated[int, Query(ge=1, le=1_000_000)]
Cursor = Annotated[int | None, Query(ge=0, le=2**53)]
