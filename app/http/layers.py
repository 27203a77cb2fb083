"""What every request passes through on its way to a route."""

from fastapi import Depends, FastAPI

from trellis_hmm.app.http.access import AccessControl
from trellis_hmm.app.http.observation import Observation
from trellis_hmm.app.http.prefix import PathPrefix
from trellis_hmm.app.http.prometheus import Metrics
from trellis_hmm.app.http.queries import refuse_unknown_parameters
from trellis_hmm.app.http.shedding import LoadShedding
from trellis_hmm.app.service import Service


def install_layers(app: FastAPI, service: Service) -> None:
    """Call this before adding routes. A request meets the layers from the last to the first."""
    registry, settings = service.registry, service.registry.settings
    app.state.metrics = Metrics()
    app.router.dependencies.append(Depends(refuse_unknown_parameters))
    app.add_middleware(AccessControl, registry.keys, allow_keyless=settings.allow_keyless)
    app.add_middleware(
        LoadShedding, max_requests=settings.max_requests, max_streams=settings.max_streams
    )
    app.add_middleware(Observation, app.state.metrics)
    if settings.path_prefix:
        app.add_middleware(PathPrefix, settings.path_prefix)
