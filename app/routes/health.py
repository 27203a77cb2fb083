"""For load balancers, monitoring and start-up scripts."""

from functools import partial
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from trellis_hmm.app.http.lanes import Lane
from trellis_hmm.app.service import Service, ServiceDep
from trellis_hmm.core.errors import Unavailable

router = APIRouter(tags=["Health"])

_SPARE = Lane(threads=4)  # These routes must not queue behind a flood of requests.


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def check_alive() -> Health:
    """The process lives."""
    return Health()


@router.get("/readyz")
async def check_ready(service: ServiceDep) -> Health:
    """The kernels are compiled, and the database and storage answer. No worker is needed."""
    await _SPARE.run(partial(require_ready, service))
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(request: Request) -> Response:
    """For Prometheus."""
    text = await _SPARE.run(partial(generate_latest, request.app.state.metrics.collectors))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


def require_ready(service: Service) -> None:
    if service.closing.is_set():
        raise Unavailable("the server is shutting down")
    if not service.warm.is_set():
        raise Unavailable("the kernels are being compiled or loaded")
    service.registry.check()
