"""Streams a multipart form into a spool."""

from collections.abc import Collection

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from trellis_hmm.app.http.spool import Spool
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.encodings import decode_text
from trellis_hmm.core.formats.reading.files import Upload

FILES_FIELD = "files"

_LONGEST_FIELD = 2**20  # bytes; `columns` may name thousands of features


class FormReader:
    """Call `write` with each chunk of the body, then `finish`."""

    def __init__(
        self, boundary: bytes, spool: Spool, text_fields: Collection[str], limits: Limits
    ) -> None:
        self.uploads: list[Upload] = []
        self.fields: dict[str, str] = {}
        self._spool, self._text_fields, self._limits = spool, text_fields, limits
        self._header, self._header_value = b"", b""
        self._disposition: dict[bytes, bytes] = {}
        self._field, self._start = "", 0
        self._text = bytearray()
        self._is_complete = False
        if not boundary:
            raise InvalidInput(
                "the Content-Type names no multipart boundary; let your client set that header"
            )
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_header_field": self._on_header,
                    "on_header_value": self._on_header_value,
                    "on_header_end": self._on_header_end,
                    "on_headers_finished": self._on_part_start,
                    "on_part_data": self._on_part_data,
                    "on_part_end": self._on_part_end,
                    "on_end": self._on_end,
                },
            )
        except FormParserError as error:
            raise _malformed(error) from None

    def write(self, chunk: bytes) -> None:
        try:
            self._parser.write(chunk)
        except FormParserError as error:
            raise _malformed(error) from None

    def finish(self) -> None:
        if not self._is_complete:
            raise _malformed("it ends before its closing boundary")
        if not self.uploads:
            raise InvalidInput(f"the form holds no file; send one as -F {FILES_FIELD}=@PATH")

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _on_header_end(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = parse_options_header(self._header_value)[1]
        self._header, self._header_value = b"", b""

    def _on_part_start(self) -> None:
        self._field = self._disposition.get(b"name", b"").decode(errors="replace")
        self._start = self._spool.tell()
        known = [FILES_FIELD, *self._text_fields]
        if self._field not in known:
            raise InvalidInput(
                f"{quote(self._field)} is not a known form field; use {', '.join(known)}"
            )
        if self._field in self.fields:
            raise InvalidInput(f"the form gives '{self._field}' twice; it applies to all the files")
        if self._field == FILES_FIELD:
            self._limits.check("files", len(self.uploads) + 1, "the request")
            if b"filename" not in self._disposition:
                raise InvalidInput(
                    f"the form field '{FILES_FIELD}' holds text, not a file; "
                    f"with curl, put @ before the path: -F {FILES_FIELD}=@PATH"
                )

    def _on_part_data(self, data: bytes, start: int, end: int) -> None:
        if self._field == FILES_FIELD:
            self._spool.write(data[start:end])
            return
        self._text += data[start:end]
        if len(self._text) > _LONGEST_FIELD:
            raise InvalidInput(f"the form field '{self._field}' is over {_LONGEST_FIELD:,} bytes")

    def _on_part_end(self) -> None:
        if self._field == FILES_FIELD:
            name = decode_text(self._disposition[b"filename"], "a file's name")
            self.uploads.append(self._spool.upload(name or "file", self._start))
        else:
            where = f"the form field '{self._field}'"
            self.fields[self._field] = decode_text(bytes(self._text), where)
        self._disposition, self._text = {}, bytearray()

    def _on_end(self) -> None:
        self._is_complete = True


def _malformed(reason: object) -> InvalidInput:
    return InvalidInput(f"the multipart body is malformed: {reason}")
