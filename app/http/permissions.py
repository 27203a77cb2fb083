"""The scope that each request needs. A route that no rule names gets the strict reading."""

import re

from starlette.types import Scope

from trellis_hmm.core.registry.storage.tables import KeyScope

SIGN_IN = "/ui/sign-in"

_HEALTH = re.compile(r"/healthz|/readyz|/v2/health/[^/]+")
_OPEN = re.compile(rf"GET (/static/.*|{SIGN_IN})|POST ({SIGN_IN}|/ui/sign-out)")
_INFERENCE = re.compile(
    r"/v1/models/[^/]+/(score|classify|decode|verify|recognize|align|sample|timeline)"
    r"|/v1/models/[^/]+/(posteriors|forecast)"
    r"|/v1/emotion(/timeline)?"
    r"|/v2/models/[^/]+(/versions/[^/]+)?/infer"
)
_SMALL_DELETIONS = re.compile(r"/v1/(datasets/[^/]+/sequences|models/[^/]+/(aliases|tags))/.+")
_WATCHES_A_JOB = re.compile(r"/v1/jobs/[^/]+(/events)?")
_PAGES = re.compile(r"/|/docs|/redoc|/ui(/.*)?")


def needed_scope(method: str, path: str) -> KeyScope | None:
    """None if anyone may ask. A WebSocket counts as the GET that opens it."""
    method = "GET" if method == "HEAD" else method
    if (method == "GET" and is_health_check(path)) or _OPEN.fullmatch(f"{method} {path}"):
        return None
    if method == "GET" or is_inference(method, path):
        return "read"
    if method == "DELETE" and not _SMALL_DELETIONS.fullmatch(path):
        return "admin"
    return "write"


def is_health_check(path: str) -> bool:
    return _HEALTH.fullmatch(path) is not None


def is_inference(method: str, path: str) -> bool:
    return method == "POST" and _INFERENCE.fullmatch(path) is not None


def is_stream(scope: Scope) -> bool:
    """A WebSocket, or a request that may last as long as a job."""
    return scope["type"] == "websocket" or _WATCHES_A_JOB.fullmatch(scope["path"]) is not None


def is_page(path: str) -> bool:
    return _PAGES.fullmatch(path) is not None
