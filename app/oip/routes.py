"""The routes under /v2. The protocol has its own specification, so ours leaves them out."""

import json
from importlib.metadata import version
from typing import Annotated
from uuid import uuid4

from fastapi import APIRouter, Depends, Request, Response

from trellis_hmm.app.oip import tensors, wire
from trellis_hmm.app.oip.tensors import Json
from trellis_hmm.app.routes.health import check_ready, require_ready
from trellis_hmm.app.service import RegistryDep, ServiceDep
from trellis_hmm.core.answers.labels import classify
from trellis_hmm.core.registry.models.versions import Loaded
from trellis_hmm.core.registry.storage.paging import PageRequest

router = APIRouter(prefix="/v2", include_in_schema=False)

_PLATFORM = "trellis-hmm"
_MOST_VERSIONS = 100


def _load(request: Request, registry: RegistryDep) -> Loaded:
    """A version is a number or an alias."""
    name, wanted = request.path_params["name"], request.path_params.get("version")
    return registry.versions.load(f"{name}@{wanted}" if wanted else name)


async def _body(request: Request, registry: RegistryDep) -> bytes:
    return await wire.receive(request, registry.settings)


ModelDep = Annotated[Loaded, Depends(_load)]


@router.get("")
def describe_server() -> Json:
    return {"name": _PLATFORM, "version": version(_PLATFORM), "extensions": ["binary_tensor_data"]}


@router.get("/health/live")
async def check_server_live() -> Json:
    return {"live": True}


@router.get("/health/ready")
async def check_server_ready(service: ServiceDep) -> Json:
    await check_ready(service)
    return {"live": True, "ready": True}


@router.get("/models/{name}/ready")
@router.get("/models/{name}/versions/{version}/ready")
def check_model_ready(loaded: ModelDep, service: ServiceDep) -> Json:
    require_ready(service)
    return {"name": loaded.ref.partition("@")[0], "ready": True}


@router.get("/models/{name}")
@router.get("/models/{name}/versions/{version}")
def describe_model(loaded: ModelDep, registry: RegistryDep) -> Json:
    name, summary = loaded.ref.partition("@")[0], loaded.model.summary
    newest = registry.catalogue.versions(name, PageRequest(_MOST_VERSIONS, None), tag=None).items
    return {
        "name": name,
        "versions": [str(item.version) for item in reversed(newest)],
        "platform": _PLATFORM,
        "inputs": tensors.describe_inputs(summary),
        "outputs": tensors.describe_outputs(len(summary.labels)),
        "parameters": {"labels": json.dumps(summary.labels)},
    }


@router.post("/models/{name}/infer")
@router.post("/models/{name}/versions/{version}/infer")
def infer(
    body: Annotated[bytes, Depends(_body)],
    loaded: ModelDep,
    request: Request,
    registry: RegistryDep,
) -> Response:
    limits, model = registry.settings.limits, loaded.model
    warnings: list[str] = []
    asked, raw = wire.unpack(body, request.headers, limits)
    example = tensors.read_input(asked, raw, model.summary, limits, warnings.append)
    [result] = classify(model, [example])
    outputs, raws = tensors.write_outputs(asked, result)
    name, _, number = loaded.ref.partition("@")
    document = {
        "model_name": name,
        "model_version": number,
        "id": uuid4().hex if asked.id is None else asked.id,
        # The protocol has no lists among its parameters, so these two are JSON in a string.
        "parameters": {
            "labels": json.dumps(list(result.probabilities)),
            "warnings": json.dumps(warnings + result.warnings),
            "calibrated": result.calibrated,
        },
        "outputs": outputs,
    }
    return wire.pack(document, raws, request.headers.get("accept-encoding", ""))
