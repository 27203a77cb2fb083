"""Tidies names, labels and transcripts, wherever they come from."""

import re
import unicodedata

from trellis_hmm.core.errors import InvalidInput

_LINE_BREAKS_AND_TABS = re.compile(r"[\t\r\n]+")
_FORBIDDEN = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")


def clean_text(value: str, where: str) -> str:
    """Trim and NFC-normalise a name, label or transcript. "03" stays "03"."""
    text = _INVISIBLE.sub("", value).strip()
    if found := _FORBIDDEN.search(text):
        raise InvalidInput(
            f"{where} holds the control character U+{ord(found[0]):04X}, which text may not contain"
        )
    return unicodedata.normalize("NFC", text)


def clean_transcript(value: str, where: str) -> str:
    """As `clean_text`, but tabs and line breaks separate words as spaces do."""
    return clean_text(_LINE_BREAKS_AND_TABS.sub(" ", value), where)
