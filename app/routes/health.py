"""For load balancers, monitoring and start-up scripts."""

from functools import partial
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from trellis_hmm.app.http.lanes import TimedLane
from trellis_hmm.app.service import Service, ServiceDep
from trellis_hmm.core.errors import Unavailable
from trellis_hmm.core.registry.upkeep.counts import count_rows

router = APIRouter(tags=["Health"])

# These routes must not queue behind a flood of requests, or behind each other. Probes commonly
# wait for 10 s, of which checking the key for /metrics may take 4.
_READINESS = TimedLane("the database or the storage", seconds=8)
_COUNTS = TimedLane("the database", seconds=4)


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def check_alive() -> Health:
    """The process lives."""
    return Health()


@router.get("/readyz")
async def check_ready(service: ServiceDep) -> Health:
    """The kernels are compiled, and the database and storage answer. No worker is needed."""
    await _READINESS.run(partial(require_ready, service))
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(request: Request, service: ServiceDep) -> Response:
    """For Prometheus."""
    try:
        counts = await _COUNTS.run(partial(count_rows, service.registry.database))
    except Unavailable:
        counts = None
    return Response(request.app.state.metrics.render(counts), media_type=CONTENT_TYPE_LATEST)


def require_ready(service: Service) -> None:
    if service.closing.is_set():
        raise Unavailable("the server is shutting down")
    if not service.warm.is_set():
        raise Unavailable("the kernels are being compiled or loaded")
    service.registry.check()
