"""What the routes work with, and how they ask for it."""

import threading
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends
from fastapi.requests import HTTPConnection

from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.worker.broker import Broker


@dataclass(frozen=True)
class Service:
    registry: Registry
    broker: Broker
    warm: threading.Event = field(default_factory=threading.Event)  # the kernels are compiled
    closing: threading.Event = field(default_factory=threading.Event)  # waiting requests must end


# These are async only because FastAPI would give a plain function a thread of its own.
async def get_service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


async def get_registry(connection: HTTPConnection) -> Registry:
    return (await get_service(connection)).registry


ServiceDep = Annotated[Service, Depends(get_service)]
RegistryDep = Annotated[Registry, Depends(get_registry)]
