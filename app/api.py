"""Puts the routes together into one application."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from trellis_hmm.app.http import openapi
from trellis_hmm.app.http.layers import install_layers
from trellis_hmm.app.http.problems import install_handlers
from trellis_hmm.app.oip import routes as open_inference
from trellis_hmm.app.routes import (
    datasets,
    emotion,
    exchange,
    health,
    inference,
    jobs,
    language,
    models,
    recipes,
    series,
    speech,
    timelines,
)
from trellis_hmm.app.service import Service
from trellis_hmm.app.web.site import install_pages

_DESCRIPTION = """\
Trains and serves hidden Markov models.

Create a **data set** and upload to it, start a **training**, wait for its **job**, and then ask
the registered **model** to classify, score or decode. Errors are RFC 9457 problems.
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="Trellis",
        version=version("trellis-hmm"),
        description=_DESCRIPTION,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
    )
    app.state.service = service
    install_handlers(app)
    install_layers(app, service)
    for resource in (
        emotion,
        timelines,
        inference,
        series,
        speech,
        datasets,
        language,
        jobs,
        recipes,
        models,
        exchange,
        health,
        open_inference,
    ):
        app.include_router(resource.router)
    install_pages(app)
    app.openapi = _completed(app.openapi)  # type: ignore[method-assign]
    return app


def _completed(describe: Callable[[], openapi.Json]) -> Callable[[], openapi.Json]:
    return cache(lambda: openapi.complete(describe()))
