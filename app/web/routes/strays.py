"""Addresses under /ui that name no page."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from trellis_hmm.app.web.rendering import PageRoute
from trellis_hmm.core.errors import NotFound

router = APIRouter(prefix="/ui", route_class=PageRoute)


@router.get("/{path:path}")
def stray(path: str) -> Response:
    if path.strip("/") in ("", "models"):
        return RedirectResponse("/")
    raise NotFound("there is no page at this address")
