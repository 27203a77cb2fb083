"""What may be a name, and what text the database can hold."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from trellis_hmm.core.base.text import clean_text, clean_transcript
from trellis_hmm.core.base.wording import quote

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}"
LONGEST_TEXT = 512  # characters; an indexed value must fit a third of a PostgreSQL page


def is_name(text: str) -> bool:
    return re.fullmatch(NAME_PATTERN, text) is not None


def _check_name(text: str) -> str:
    if not is_name(text):
        raise ValueError(
            f"{quote(text)} is not a name: use 1 to 128 ASCII letters, digits, '.', '_' and '-', "
            "starting with a letter or a digit"
        )
    return text


def _spell_integer(value: object) -> object:
    return str(value) if type(value) is int else value


def _clean(text: str) -> str:
    return clean_text(text, "the text")


def _clean_prose(text: str) -> str:
    return clean_transcript(text, "the text")


Name = Annotated[
    str, AfterValidator(_check_name), Field(json_schema_extra={"pattern": f"^{NAME_PATTERN}$"})
]
"""Safe as it stands in a URL, a header and a file name."""

Prose = Annotated[str, Field(max_length=1_000_000), AfterValidator(_clean_prose)]
"""A transcript or a description, on one line."""

ShortText = Annotated[
    str, Field(max_length=LONGEST_TEXT), AfterValidator(_clean), BeforeValidator(_spell_integer)
]
"""An id, label, speaker or split. These are often numbered, so an integer is taken as its text."""

SoughtText = Annotated[str, Field(max_length=2 * LONGEST_TEXT), AfterValidator(_clean)]
"""Text in a URL, with room for an id's suffix or a tag's name."""
