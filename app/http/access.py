"""Lets a request through only if its key allows it, before any route sees it."""

import math
import re
import time
from functools import partial
from typing import NamedTuple
from urllib import parse

from fastapi.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from trellis_hmm.app.addresses import is_loopback
from trellis_hmm.app.http import permissions
from trellis_hmm.app.http.lanes import TimedLane
from trellis_hmm.app.http.problems import Forbidden, Unauthorized, answer_error
from trellis_hmm.app.http.streams import SECONDS_BETWEEN_CHECKS, serve_while_admitted
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import TrellisError, Unavailable
from trellis_hmm.core.registry.keys import TRUSTED_SECONDS, Key, Keys

COOKIE = "trellis_key"

_FOR_METRICS = TimedLane("the database", seconds=4)
_CLIENT_HEADERS = ("x-forwarded-for", "x-real-ip", "cf-connecting-ip")
_PROXY_HEADERS = ("forwarded", "via", "x-forwarded-host", "x-forwarded-proto")


class _Caller(NamedTuple):
    needs_key: bool
    key: Key | None
    checked_at: float


class AccessControl:
    """ASGI middleware. It leaves the caller's key, or None, in `request.state.key`."""

    def __init__(self, app: ASGIApp, keys: Keys, *, allow_keyless: bool) -> None:
        self._app = app
        self._keys = keys
        self._allow_keyless = allow_keyless
        self._recent: dict[str, _Caller] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] != "lifespan":
            connection = HTTPConnection(scope)
            try:
                connection.state.key = await self._admit(connection)
            except TrellisError as error:
                answer = _refusal(connection, error)
            else:
                if permissions.is_stream(scope):
                    admit = partial(self._admit, connection, SECONDS_BETWEEN_CHECKS)
                    answer = partial(serve_while_admitted, self._app, admit)
        await answer(scope, receive, send)

    async def _admit(self, connection: HTTPConnection, max_age: float = 0) -> Key | None:
        """A look at the key that is younger than `max_age` seconds will do."""
        method, path = connection.scope.get("method", "GET"), connection.scope["path"]
        needed = permissions.needed_scope(method, path)
        bearer = _bearer(connection)
        foreign_host = None if self._allow_keyless else _foreign_host(connection)
        foreign_origin = _foreign_origin(connection)
        if needed is None and not (foreign_host or foreign_origin):
            return None  # without asking the database, which may be what is wrong

        secret = (bearer or connection.cookies.get(COOKIE, "")) if needed else ""
        if permissions.is_inference(method, path):
            max_age = TRUSTED_SECONDS
        caller = await self._identify(secret, path, max_age)
        if foreign_host and not caller.needs_key:
            raise Forbidden(
                f"the Host header is {foreign_host}, but a server without API keys answers "
                "only to localhost; create a key with `trellis-hmm keys create`"
            )
        if needed and not (caller.needs_key or self._allow_keyless) and _is_forwarded(connection):
            raise Forbidden(
                "this request came through a proxy, but a server without API keys answers only "
                "its own machine; create a key with `trellis-hmm keys create`, or pass "
                "--allow-keyless if the proxy checks access itself"
            )
        # A browser adds the cookie to any site's request, but never a bearer key.
        if foreign_origin and not (bearer and caller.key):
            raise Forbidden(f"a request from the origin {foreign_origin} needs a valid bearer key")
        if needed is None or not caller.needs_key:
            return None
        if caller.key is None:
            fault = "the API key is unknown or revoked" if secret else "an API key is needed"
            raise Unauthorized(f"{fault}; send one as 'Authorization: Bearer KEY'")
        if not caller.key.allows(needed):
            raise Forbidden(
                f"this needs the scope {needed}, but the key '{caller.key.name}' "
                f"has the scope {caller.key.scope}"
            )
        return caller.key

    async def _identify(self, secret: str, path: str, max_age: float) -> _Caller:
        recent = self._recent.get(secret)
        age = time.monotonic() - recent.checked_at if recent else math.inf
        if recent and age < max_age:
            return recent
        if recent and recent.needs_key and not secret:
            return recent
        if path != "/metrics":
            return await run_in_threadpool(self._look_up, secret)
        try:
            return await _FOR_METRICS.run(partial(self._look_up, secret))
        except Unavailable:
            if recent:  # Metrics matter most during an outage.
                return recent
            raise

    def _look_up(self, secret: str) -> _Caller:
        started = time.monotonic()
        caller = _Caller(self._keys.any_exist(), self._keys.verify(secret), started)
        if caller.key or not secret:  # Wrong guesses must not pile up.
            self._recent[secret] = caller
        else:
            self._recent.pop(secret, None)
        return caller


def _bearer(connection: HTTPConnection) -> str:
    scheme, _, secret = connection.headers.get("authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


def _foreign_host(connection: HTTPConnection) -> str | None:
    """A site can point its own name at 127.0.0.1, and so reach a server on loopback."""
    host = connection.headers.get("host", "localhost")
    try:
        return None if is_loopback(parse.urlsplit(f"//{host}").hostname or "") else quote(host)
    except ValueError:
        return quote(host)


def _is_forwarded(connection: HTTPConnection) -> bool:
    """Whether a proxy passed it on, other than for a client that it says is on this machine."""
    headers = connection.headers
    clients = [
        client.strip()
        for name in _CLIENT_HEADERS
        for value in headers.getlist(name)
        for client in value.split(",")
    ]
    standard = ",".join(headers.getlist("forwarded"))
    clients += re.findall(r'for="?\[?([^",;\]]*)', standard, re.IGNORECASE)
    if clients:
        return not all(map(is_loopback, clients))
    # A bare proxy_pass of nginx adds no header, but no ordinary client speaks as it does.
    is_nginx = (
        connection.scope.get("http_version") == "1.0" and headers.get("connection") == "close"
    )
    return is_nginx or any(name in headers for name in _PROXY_HEADERS)


def _foreign_origin(connection: HTTPConnection) -> str | None:
    headers = connection.headers
    origin = headers.get("origin")
    if origin is None or headers.get("sec-fetch-site") == "same-origin":
        return None
    is_ours = origin.partition("://")[2].lower() == headers.get("host", "?").lower()
    return None if is_ours else quote(origin)


def _refusal(connection: HTTPConnection, error: TrellisError) -> Response:
    scope = connection.scope
    is_page = scope["type"] == "http" and permissions.is_page(scope["path"])
    if not (is_page and isinstance(error, Unauthorized)):
        return answer_error(connection, error)
    query = scope["query_string"].decode("latin-1")
    wanted = parse.quote(scope["path"], safe="/@", errors="replace") + (
        f"?{query}" if query else ""
    )
    back = parse.urlencode({"next": wanted if scope["method"] == "GET" else "/"})
    return RedirectResponse(f"{permissions.SIGN_IN}?{back}", 303)
