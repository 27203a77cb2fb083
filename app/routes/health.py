"""For load balancers and start-up scripts."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from trellis_hmm.app.service import ServiceDep
from trellis_hmm.core.errors import Unavailable

router = APIRouter(tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def check_alive() -> Health:
    """The process lives."""
    return Health()


@router.get("/readyz")
def check_ready(service: ServiceDep) -> Health:
    """The kernels are compiled, and the database and storage answer. No worker is needed."""
    if service.closing.is_set():
        raise Unavailable("the server is shutting down")
    if not service.warm.is_set():
        raise Unavailable("the kernels are being compiled or loaded")
    service.registry.check()
    return Health()
