"""Models in and out: parameters as JSON, bundles and HTK model files."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Response

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.downloads import download
from trellis_hmm.app.http.idempotency import OnceDep
from trellis_hmm.app.http.openapi import also_answers
from trellis_hmm.app.routes.parameters import Ref
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.formats.models.detection import read_model_files
from trellis_hmm.core.formats.models.htk import write_htk_models
from trellis_hmm.core.formats.models.parameters import Parameters, from_parameters, to_parameters
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.models.records import Registered
from trellis_hmm.core.registry.names import Name
from trellis_hmm.core.registry.registry import Registry

router = APIRouter(prefix="/v1/models", tags=["Models"])

MODEL = Accepts(Parameters, form_fields={})


@router.post("/{name}/versions", status_code=201, openapi_extra=MODEL.openapi)
def import_model(
    name: Name,
    body: Annotated[Parameters | Files, Depends(MODEL)],
    registry: RegistryDep,
    once: OnceDep,
    response: Response,
) -> Registered:
    """Register parameters, HTK model files or an exported bundle as a new version."""
    registered = once.run(body, Registered, lambda: _register(name, body, registry))
    response.headers["Location"] = f"{router.prefix}/{registered.model}"
    return registered


def _register(name: str, body: Parameters | Files, registry: Registry) -> Registered:
    limits = registry.settings.limits
    if isinstance(body, Files):
        imported = read_model_files(body.uploads, limits)
        model, warnings = imported.model, list(imported.warnings)
        card = Card.of_import(imported.card, warnings)
    else:
        model, warnings = from_parameters(body, limits), []
        card = Card(origin="imported")
    return Registered(model=registry.versions.register(name, model, card), warnings=warnings)


@router.get("/{ref}/parameters", response_model_exclude_none=True)
def get_parameters(ref: Ref, registry: RegistryDep) -> Parameters:
    """In the form that `POST /v1/models/{name}/versions` takes."""
    return to_parameters(registry.versions.load(ref).model)


@router.get(
    "/{ref}/export",
    response_class=Response,
    responses=also_answers("application/octet-stream", "text/plain"),
)
def export_model(
    ref: Ref, registry: RegistryDep, format: Literal["bundle", "htk"] = "bundle"
) -> Response:
    """A bundle holds everything. An HTK file holds the HMMs, without front end or priors."""
    if format == "htk":
        exact, model = registry.versions.load(ref)
        return download(write_htk_models(model), "text/plain", exact, "mmf")
    exact, bundle = registry.versions.export(ref)
    return download(bundle, "application/octet-stream", exact, "trellis")
