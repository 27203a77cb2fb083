"""Gives each request an id, a line in the log and a place in the metrics."""

import logging
import re
import time
from urllib.parse import quote
from uuid import uuid4

from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trellis_hmm.app.http.permissions import is_health_check
from trellis_hmm.app.http.problems import answer_error
from trellis_hmm.app.http.prometheus import Metrics
from trellis_hmm.core.base.logs import log_context

log = logging.getLogger(__name__)

_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "WEBSOCKET"}
_FIRST_MESSAGES = {"http.response.start", "websocket.http.response.start", "websocket.accept"}


class Observation:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        given_id = Headers(scope=scope).get("x-request-id", "")
        reply = _Reply(send, given_id if _USABLE_ID.fullmatch(given_id) else uuid4().hex[:16])
        started = time.perf_counter()
        with log_context(request_id=reply.request_id), self._metrics.under_way.track_inprogress():
            try:
                await self._app(scope, receive, reply.send)
            except Exception as error:
                if reply.status:
                    raise  # All that is left to do is to break the connection.
                log.exception("a request failed")
                await answer_error(HTTPConnection(scope), error)(scope, receive, reply.send)
            finally:
                self._record(scope, reply, time.perf_counter() - started)

    def _record(self, scope: Scope, reply: "_Reply", seconds: float) -> None:
        method, path = scope.get("method", "WEBSOCKET"), scope["path"]
        # Labels hold only our own words, or a client could add series without end.
        route = getattr(scope.get("route"), "path", "none")
        self._metrics.count(method if method in _METHODS else "other", route, reply.status, seconds)
        if is_health_check(path) or (path == "/metrics" and reply.status == 200):
            return
        fields: dict[str, object] = {"status": reply.status, "ms": round(seconds * 1000, 1)}
        if key := scope.get("state", {}).get("key"):
            fields["key"] = key.name
        if reply.job_id:
            fields["job_id"] = reply.job_id
        log.info("%s %s", method, quote(path[:500], safe="/@", errors="replace"), extra=fields)


class _Reply:
    def __init__(self, send: Send, request_id: str) -> None:
        self._send = send
        self.request_id = request_id
        self.status = 0
        self.job_id = ""  # of the job that the request started

    async def send(self, message: Message) -> None:
        if message["type"] in _FIRST_MESSAGES:
            self.status = message.get("status", 101)
            headers = [*message.get("headers", ()), (b"x-request-id", self.request_id.encode())]
            if self.status == 202:
                self.job_id = Headers(raw=headers).get("location", "").rpartition("/")[2]
            message = {**message, "headers": headers}
        await self._send(message)
