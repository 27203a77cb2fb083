"""Signing in puts an API key in a cookie that scripts cannot read."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from trellis_hmm.app.http.access import COOKIE
from trellis_hmm.app.http.prefix import prefix_of
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.app.web.rendering import PageRoute, render

router = APIRouter(prefix="/ui", route_class=PageRoute)

_COOKIE_SECONDS = 30 * 86_400
_FORM_BYTES = 16_384


@router.get("/sign-in")
def sign_in_page(request: Request, registry: RegistryDep, next: str = "/") -> Response:
    is_open = not registry.keys.any_exist()
    return render(request, "sign_in.html", next=_local(next), is_open=is_open, is_refused=False)


@router.post("/sign-in", max_body_size=_FORM_BYTES)
def sign_in(
    request: Request,
    registry: RegistryDep,
    key: Annotated[str, Form()] = "",
    next: Annotated[str, Form()] = "/",
) -> Response:
    secret, target = key.strip(), _local(next)
    if registry.keys.verify(secret) is None:
        return render(request, "sign_in.html", 401, next=target, is_open=False, is_refused=True)
    response = RedirectResponse(target, 303)
    is_secure = request.url.scheme == "https"
    response.set_cookie(
        COOKIE,
        secret,
        _COOKIE_SECONDS,
        path=prefix_of(request) or "/",
        secure=is_secure,
        httponly=True,
        samesite="lax",
    )
    return response


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    response = RedirectResponse("/ui/sign-in", 303)
    response.delete_cookie(COOKIE, path=prefix_of(request) or "/", httponly=True)
    return response


def _local(target: str) -> str:
    """Browsers take //host and /\\host for another site, and skip tabs and line breaks."""
    return target if re.fullmatch(r"/(?!/)[^\\\x00-\x20\x7f]*", target) else "/"
