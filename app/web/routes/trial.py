"""Trying a model on a file or a recording."""

from fastapi import APIRouter, Request, Response

from trellis_hmm.app.service import RegistryDep
from trellis_hmm.app.web.parameters import CHOICES, Typed
from trellis_hmm.app.web.rendering import PageRoute, render
from trellis_hmm.core.registry.models.search import search_models

router = APIRouter(prefix="/ui", route_class=PageRoute)


@router.get("/try")
def trial_page(request: Request, registry: RegistryDep, model: Typed = "") -> Response:
    """Without a ref it offers the newest model."""
    models = search_models(registry.database, limit=CHOICES).models
    ref = model or (models[0].latest.model if models else None)
    version = registry.catalogue.version(ref) if ref else None
    return render(request, "trial.html", version=version, models=models)
