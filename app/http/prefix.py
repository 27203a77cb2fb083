"""Serves under a path prefix, whether or not the proxy in front takes it off."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# These read `root_path`. Elsewhere it would make routes and access rules see different paths.
_FASTAPI_PAGES = ("/docs", "/redoc", "/openapi.json")


class PathPrefix:
    """ASGI middleware. Everything inside it sees and redirects to paths without the prefix."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    url = urlsplit(headers["location"])
                    headers["location"] = url._replace(path=self._prefix + url.path).geturl()
            await send(message)

        if scope["type"] != "lifespan":
            path = scope["path"]
            if f"{path}/".startswith(f"{self._prefix}/"):
                path = path.removeprefix(self._prefix) or "/"
            root = self._prefix if path in _FASTAPI_PAGES else ""
            scope = {**scope, "path": path, "root_path": root, "path_prefix": self._prefix}
        await self._app(scope, receive, send_with_prefix)


def prefix_of(connection: HTTPConnection) -> str:
    """What goes before a path in a page or a body; empty at the root."""
    return str(connection.scope.get("path_prefix", ""))
