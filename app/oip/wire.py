"""Bodies on the wire: perhaps compressed, and JSON followed by raw tensors."""

import gzip
import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response

from trellis_hmm.app.http.bodies import receive_body
from trellis_hmm.app.http.problems import UnsupportedBody
from trellis_hmm.app.oip.messages import InferenceRequest
from trellis_hmm.core.base.faults import validated
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.encodings import decode_text
from trellis_hmm.core.formats.reading.json_text import parse_json
from trellis_hmm.core.registry.settings import Settings

JSON_LENGTH = "Inference-Header-Content-Length"

_WINDOW_BITS = {"gzip": 16 + zlib.MAX_WBITS, "deflate": zlib.MAX_WBITS}
_WORTH_COMPRESSING = 1024  # bytes


async def receive(request: Request, settings: Settings) -> bytes:
    """Whatever its Content-Type: tritonclient sends none."""
    chunks: list[bytes] = []
    await receive_body(request, chunks.append, settings, "json_bytes")
    return b"".join(chunks)


def unpack(
    body: bytes, headers: Mapping[str, str], limits: Limits
) -> tuple[InferenceRequest, memoryview]:
    """The request, and the bytes that follow it."""
    if not body:
        raise InvalidInput("the request has no body")
    body = _inflate(body, headers.get("content-encoding", "identity").strip().lower(), limits)
    declared = headers.get(JSON_LENGTH, str(len(body)))
    if not re.fullmatch(r"[0-9]{1,18}", declared) or not 0 < int(declared) <= len(body):
        raise InvalidInput(
            f"{JSON_LENGTH} is {quote(declared)}, but the body has {len(body):,} bytes"
        )
    document = parse_json(decode_text(body[: int(declared)], "the body"), "the body", limits)
    return validated(InferenceRequest, document, "the body"), memoryview(body)[int(declared) :]


def pack(document: dict[str, Any], tensors: list[bytes], accept_encoding: str) -> Response:
    text = json.dumps(document).encode()
    body, headers = b"".join([text, *tensors]), {JSON_LENGTH: str(len(text))} if tensors else {}
    accepted = [name.strip() for name in accept_encoding.lower().split(",")]
    encoding = next((name for name in accepted if name in _WINDOW_BITS), None)
    if encoding and len(body) >= _WORTH_COMPRESSING:
        body = gzip.compress(body, 1) if encoding == "gzip" else zlib.compress(body, 1)
        headers["Content-Encoding"] = encoding
    media_type = "application/octet-stream" if tensors else "application/json"
    return Response(body, headers=headers, media_type=media_type)


def _inflate(body: bytes, encoding: str, limits: Limits) -> bytes:
    if encoding == "identity":
        return body
    if encoding not in _WINDOW_BITS:
        raise UnsupportedBody(f"the Content-Encoding is {quote(encoding)}; use gzip or deflate")
    inflater = zlib.decompressobj(_WINDOW_BITS[encoding])
    try:
        inflated = inflater.decompress(body, limits.json_bytes + 1)
    except zlib.error as error:
        raise InvalidInput(f"the body is not valid {encoding}: {error}") from None
    limits.check("json_bytes", len(inflated), "the request, inflated as far as the limit")
    if not inflater.eof or inflater.unused_data:
        raise InvalidInput(f"the body is not exactly one whole {encoding} stream")
    return inflated
