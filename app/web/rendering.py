"""Fills the templates, and makes a page of whatever goes wrong on the way."""

from collections.abc import Callable, Coroutine
from functools import cache, partial
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from jinja2 import Environment, PackageLoader, StrictUndefined

from trellis_hmm.app.http.access import COOKIE
from trellis_hmm.app.http.prefix import prefix_of
from trellis_hmm.app.http.problems import explain
from trellis_hmm.app.web import wording
from trellis_hmm.app.web.views import evaluations, recipes
from trellis_hmm.core.emissions.families import FAMILIES
from trellis_hmm.core.errors import TrellisError

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "media-src blob:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_FILTERS = (*wording.FILTERS, *evaluations.FILTERS, *recipes.FILTERS)


def _link(prefix: str, path: str, /, **query: object) -> str:
    """An address on this site, without the parameters that are empty."""
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return prefix + path + (f"?{urlencode(given, doseq=True, safe='@')}" if given else "")


@cache
def _templates(prefix: str) -> Environment:
    """An address in a template begins with `root`, or comes from `link`."""
    templates = Environment(
        loader=PackageLoader("trellis_hmm.app.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {view.__name__: view for view in _FILTERS}
    templates.globals |= {"root": prefix, "link": partial(_link, prefix), "families": [*FAMILIES]}
    return templates


def render(request: Request, template: str, /, status: int = 200, **values: object) -> Response:
    form = _templates(prefix_of(request)).get_template(template)
    page = form.render(is_signed_in=COOKIE in request.cookies, **values)
    return HTMLResponse(page.encode(errors="backslashreplace"), status, _HEADERS)


class PageRoute(APIRoute):
    """Answers an error with a page, where the API would send a problem."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            try:
                return await handle(request)
            except (TrellisError, RequestValidationError) as error:
                status, detail = explain(request, error)
                title = HTTPStatus(status).phrase
                return render(request, "error.html", status, title=title, detail=detail)

        return handle_or_explain
