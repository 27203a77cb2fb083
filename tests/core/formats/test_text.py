import pytest

from trellis_hmm.core.base.text import clean_text
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.encodings import decode_text


@pytest.mark.parametrize(
    ("given", "clean"), [("03", "03"), (" Angry\u00a0\n", "Angry"), ("\ufeffa\u0308", "ä")]
)
def test_text_is_trimmed_and_composed(given, clean):
    assert clean_text(given, "label") == clean


@pytest.mark.parametrize("text", ["a\0", "a\nb", "\x1b[0m", "\udc80"])
def test_control_characters_are_refused(text):
    with pytest.raises(InvalidInput, match=r"^label holds the control character"):
        clean_text(text, "label")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_common_encodings_are_told_apart(encoding):
    text = '{"label": "Größe €"}'
    assert decode_text(text.encode(encoding), "body") == text


@pytest.mark.parametrize(
    "raw",
    [
        "a\n悲しみ".encode("shift-jis"),
        "ä\n".encode() + b"\xe4",
        b"a\n\xe4 " + "ä".encode(),
        b"\xef\xbb\xbfa\n\xe4",
        b"a\n\x81",
    ],
)
def test_an_unknown_or_mixed_encoding_is_refused_with_the_line(raw):
    with pytest.raises(InvalidInput, match=r"body, line 2: .* save the file as UTF-8"):
        decode_text(raw, "body")
