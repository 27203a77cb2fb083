"""Adds the pages and their assets to the application."""

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from trellis_hmm.app.web.routes import datasets, jobs, models, sign_in, strays, trial


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # Browsers ask again each time, so that new pages never meet old scripts.
        response.headers["Cache-Control"] = "no-cache"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response


def install_pages(app: FastAPI) -> None:
    for part in (models, datasets, jobs, trial, sign_in, strays):
        app.include_router(part.router, include_in_schema=False)
    app.mount("/static", _Assets(packages=[("trellis_hmm.app.web", "static")]))
