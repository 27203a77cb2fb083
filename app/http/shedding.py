"""Turns requests away once too many are under way, so that those admitted still finish."""

from collections import Counter

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from trellis_hmm.app.http.permissions import is_health_check, is_stream, needed_scope
from trellis_hmm.app.http.problems import Overloaded, answer_error


class LoadShedding:
    """ASGI middleware. Admitted requests queue for threads.

    Streams and waits for jobs last long but cost little, so they have an allowance of their own.
    """

    def __init__(self, app: ASGIApp, *, max_requests: int, max_streams: int) -> None:
        self._app = app
        self._allowed = {"requests": max_requests, "streams": max_streams}
        self._under_way = Counter[str]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "")
        if scope["type"] == "lifespan" or is_health_check(path) or path == "/metrics":
            await self._app(scope, receive, send)
            return
        kind = "streams" if is_stream(scope) else "requests"
        # Whoever dawdles over the sign-in page must not take the places of those with keys.
        line = kind if needed_scope(scope.get("method", "GET"), path) else "without a key"
        if self._under_way[line] >= self._allowed[kind]:
            refusal = Overloaded(
                f"the server is busy with {self._allowed[kind]} {kind} "
                f"(TRELLIS_MAX_{kind.upper()}); try again shortly"
            )
            await answer_error(HTTPConnection(scope), refusal)(scope, receive, send)
            return
        self._under_way[line] += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._under_way[line] -= 1
