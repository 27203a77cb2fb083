"""The registry: models, their versions, and versions side by side."""

import math
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from trellis_hmm.app.http.prefix import prefix_of
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.app.web.figures.curves import training_curves
from trellis_hmm.app.web.parameters import CHOICES, ROWS, Cursor, PageNumber, Typed
from trellis_hmm.app.web.rendering import PageRoute, render
from trellis_hmm.app.web.views.anatomy import anatomy_of
from trellis_hmm.app.web.views.commands import curl_command
from trellis_hmm.app.web.views.comparison import compare
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.registry.datasets.survey import names_with_sequences
from trellis_hmm.core.registry.models.search import (
    Criteria,
    Order,
    latest_evaluations,
    search_models,
)
from trellis_hmm.core.registry.storage.paging import PageRequest

router = APIRouter(route_class=PageRoute)

_MOST_COMPARED = 8


@router.get("/")
def models_page(
    request: Request,
    registry: RegistryDep,
    search: Typed = "",
    input: Literal["", "audio", "frames", "symbols"] = "",
    tag: Typed = "",
    sort: Order = "newest",
    page: PageNumber = 1,
) -> Response:
    criteria = Criteria(search, input, tag)
    found = search_models(registry.database, criteria, sort, offset=(page - 1) * ROWS, limit=ROWS)
    trainings = registry.jobs.page(PageRequest(1), kind="training", state="succeeded")
    return render(
        request,
        "models/list.html",
        found=found,
        evaluations=latest_evaluations(registry.database, [m.latest for m in found.models]),
        query={"search": search, "input": input, "tag": tag, "sort": sort},
        is_filtered=any(criteria),
        page=page,
        n_pages=math.ceil(found.total / ROWS),
        has_data=bool(names_with_sequences(registry.database)),
        has_trained=bool(trainings.items),
    )


@router.get("/ui/models/{name}/versions")
def versions_page(
    request: Request, name: str, registry: RegistryDep, tag: Typed = "", cursor: Cursor = None
) -> Response:
    listing = registry.catalogue.versions(name, PageRequest(ROWS, cursor), tag=tag)
    evaluations = latest_evaluations(registry.database, listing.items)
    values = {"name": name, "tag": tag, "cursor": cursor, "evaluations": evaluations}
    return render(request, "models/versions.html", 200, listing=listing, **values)


@router.get("/ui/models/{ref}")
def version_page(request: Request, ref: str, registry: RegistryDep, label: Typed = "") -> Response:
    version = registry.catalogue.version(ref)
    needs_key = registry.keys.any_exist()
    return render(
        request,
        "models/version.html",
        version=version,
        lineage=registry.catalogue.lineage(version.model),
        anatomy=anatomy_of(registry.versions.load(version.model).model, label),
        curves=training_curves(version.history),
        command=curl_command(
            str(request.base_url.replace(path=prefix_of(request))), version, needs_key=needs_key
        ),
    )


@router.get("/ui/compare")
def comparison_page(
    request: Request, registry: RegistryDep, model: Annotated[tuple[str, ...], Query()] = ()
) -> Response:
    refs = [ref.strip() for ref in model if ref.strip()]
    if len(refs) > _MOST_COMPARED:
        raise InvalidInput(f"choose at most {_MOST_COMPARED} versions to compare")
    versions = list({v.model: v for v in map(registry.catalogue.version, refs)}.values())
    return render(
        request,
        "models/compare.html",
        versions=versions,
        sections=compare(versions),
        has_room=len(versions) < _MOST_COMPARED,
        models=search_models(registry.database, limit=CHOICES).models,
    )


@router.get("/ui/import")
def import_page(request: Request) -> Response:
    return render(request, "models/import.html")
