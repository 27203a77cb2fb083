"""What every request passes through on its way to a route."""

from fastapi import FastAPI

from trellis_hmm.app.http.access import AccessControl
from trellis_hmm.app.service import Service


def install_layers(app: FastAPI, service: Service) -> None:
    registry = service.registry
    app.add_middleware(AccessControl, registry.keys, allow_keyless=registry.settings.allow_keyless)
