"""Every error leaves as an RFC 9457 problem whose detail names the cause."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from trellis_hmm.app.http.permissions import is_health_check
from trellis_hmm.app.http.prefix import prefix_of
from trellis_hmm.core import errors
from trellis_hmm.core.base.faults import describe_parameter_faults

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class UnsupportedBody(errors.InvalidInput):
    """A body of a media type that the route does not take."""


class Unauthorized(errors.TrellisError):
    """A request without a valid API key."""


class Forbidden(errors.TrellisError):
    """A request that its key, or the place it comes from, does not allow."""


class Stalled(errors.TrellisError):
    """A body that stopped coming."""


class Overloaded(errors.Unavailable):
    """A request that was turned away before any of it was done."""


class Problem(BaseModel):
    type: str = Field(description="Always about:blank: the status says what kind it is.")
    title: str
    status: int
    detail: str = Field(description="The cause, with the file, line or field.")
    instance: str


_STATUSES: dict[type[Exception], int] = {
    Unauthorized: 401,
    Forbidden: 403,
    errors.NotFound: 404,
    Stalled: 408,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    UnsupportedBody: 415,
    errors.InvalidInput: 422,
    errors.Unavailable: 503,
}


def install_handlers(app: FastAPI) -> None:
    expected = (errors.TrellisError, RequestValidationError, HTTPException, ClientDisconnect)
    for kind in (*expected, WebSocketRequestValidationError, MemoryError, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    return answer_error(request, error)


def answer_error(request: HTTPConnection, error: Exception) -> Response:
    status, detail = explain(request, error)
    headers: Mapping[str, str] | None = getattr(error, "headers", None)
    if status == 503:
        # These two come in floods, and whoever gets them reports them.
        if not (is_health_check(request.scope["path"]) or isinstance(error, Overloaded)):
            log.warning("%s", detail)
        headers = {"Retry-After": "2"}
    if status == 401:
        headers = {"WWW-Authenticate": "Bearer"}
    detail = detail.encode(errors="backslashreplace").decode()
    if request.scope["path"].split("/")[1:2] == ["v2"]:  # as the Open Inference Protocol has it
        return JSONResponse({"error": detail}, 400 if status == 422 else status, headers)
    problem = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
        "instance": quote(prefix_of(request) + request.scope["path"], safe="/@", errors="replace"),
    }
    return Response(json.dumps(problem, ensure_ascii=False), status, headers, MEDIA_TYPE)


def explain(request: HTTPConnection, error: Exception) -> tuple[int, str]:
    for kind in type(error).__mro__:
        if kind in _STATUSES:
            return _STATUSES[kind], str(error)
    match error:
        case RequestValidationError() | WebSocketRequestValidationError():
            return 422, describe_parameter_faults(error.errors())
        case HTTPException(status_code=404 | 405):
            route = f"{request.scope.get('method', 'GET')} {request.scope['path'][:200]}"
            return error.status_code, f"there is no route {route}; /docs lists them all"
        case HTTPException():
            return error.status_code, error.detail
        case ClientDisconnect():
            return 400, "the connection closed before the whole body had come"
        case MemoryError():
            return 503, "the server ran out of memory; send less at once"
    return 500, "an internal error; the server's log has the details"
