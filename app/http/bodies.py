"""Receives request bodies within their limits, as JSON, as a form of files, or as one bare file.

FastAPI's own reading takes one media type per route, and parses on the event loop.
"""

import asyncio
import mimetypes
import re
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel
from python_multipart.multipart import parse_options_header

from trellis_hmm.app.http import openapi
from trellis_hmm.app.http.forms import FormReader
from trellis_hmm.app.http.lanes import Lane
from trellis_hmm.app.http.problems import Stalled, UnsupportedBody
from trellis_hmm.app.http.spool import BYTES_IN_MEMORY, Spool
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.formats.reading.encodings import decode_text, peek_text
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.reading.json_text import parse_json
from trellis_hmm.core.registry.settings import Settings

Schema = TypeVar("Schema", bound=BaseModel)

_FORM = "multipart/form-data"
_OUR_JSON = re.compile(r'\s*\{\s*"sequences"\s*:')
# Parsing holds the interpreter, so more threads would only cost memory and starve the event loop.
_PARSING = Lane(threads=4)


@dataclass(frozen=True)
class Files:
    uploads: list[Upload]
    fields: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Accepts(Generic[Schema]):
    """A dependency that gives the body as `schema` or as `Files`. Pass `.openapi` to the route."""

    schema: type[Schema] | None = None
    form_fields: Mapping[str, str] | None = None  # each with its description; None for no form
    bare_file: bool = False

    @property
    def openapi(self) -> dict[str, Any]:
        return openapi.request_body(self.schema, self.form_fields, bare_file=self.bare_file)

    async def __call__(
        self, request: Request, registry: RegistryDep
    ) -> AsyncIterator[Schema | Files]:
        try:
            with Spool(registry.settings.scratch_dir) as spool:
                yield await self._read(request, spool, registry.settings)
        except OSError as error:
            reason = error.strerror or error
            raise Unavailable(f"the server could not hold the upload: {reason}") from error

    async def _read(self, request: Request, spool: Spool, settings: Settings) -> Schema | Files:
        limits = settings.limits
        declared, options = parse_options_header(request.headers.get("content-type"))
        media_type = declared.decode("latin-1").lower()
        if media_type == _FORM and self.form_fields is not None:
            form = FormReader(options.get(b"boundary", b""), spool, self.form_fields, limits)
            await receive_body(request, form.write, settings, "upload_bytes")
            form.finish()
            return Files(form.uploads, form.fields)
        is_json = media_type == "application/json" or media_type.endswith("+json")
        if not (self.bare_file or (is_json and self.schema)):
            raise UnsupportedBody(self._explain_refusal(media_type))
        await receive_body(
            request, spool.write, settings, "json_bytes" if is_json else "upload_bytes"
        )
        size = spool.tell()
        if size == 0:
            raise InvalidInput("the request has no body")
        upload = spool.upload("body" + (mimetypes.guess_extension(media_type) or ""), 0)
        if self.schema and (is_json or _is_unmarked_json(upload)):
            limits.check("json_bytes", size, "the request")
            return await _PARSING.run(partial(_parse, upload, self.schema, limits))
        return Files([upload])

    def _explain_refusal(self, media_type: str) -> str:
        ways = ["application/json (curl --json)"] if self.schema else []
        ways += [f"{_FORM} (curl -F files=@PATH)"] if self.form_fields is not None else []
        given = quote(media_type) if media_type else "missing"
        return f"the Content-Type is {given}, but this route takes {' or '.join(ways)}"


async def receive_body(
    request: Request, write: Callable[[bytes], object], settings: Settings, limit: str
) -> None:
    limits = settings.limits
    limits.check(limit, int(request.headers.get("content-length", 0)), "the request")
    received = 0
    chunks = request.stream()
    while chunk := await _next_chunk(chunks, settings.stall_seconds):
        received += len(chunk)
        limits.check(limit, received, "the request")
        if received <= BYTES_IN_MEMORY:
            write(chunk)
        else:
            await run_in_threadpool(write, chunk)


async def _next_chunk(chunks: AsyncIterator[bytes], patience: float) -> bytes:
    """A client that has gone silent must not keep its place among the admitted requests."""
    try:
        async with asyncio.timeout(patience):
            return await anext(chunks, b"")
    except TimeoutError:
        raise Stalled(f"no more of the body came for {patience:g} s; nothing was stored") from None


def _is_unmarked_json(upload: Upload) -> bool:
    """`curl -d` calls everything a form."""
    head = upload.file.read(256)
    upload.file.seek(0)
    return _OUR_JSON.match(peek_text(head) or "") is not None


def _parse(upload: Upload, schema: type[Schema], limits: Limits) -> Schema:
    document = parse_json(decode_text(upload.file.read(), "the body"), "the body", limits)
    return validated(schema, document, "the body")
