"""The registry: models, their versions, aliases, tags and lineage."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, ConfigDict, Field

from trellis_hmm.app.http.bodies import Accepts
from trellis_hmm.app.http.paging import Page, PagerDep
from trellis_hmm.app.routes.parameters import Ref
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.registry.models.records import (
    Lineage,
    RegisteredModel,
    Version,
    VersionSummary,
)
from trellis_hmm.core.registry.models.refs import Alias
from trellis_hmm.core.registry.names import Name, ShortText, SoughtText

router = APIRouter(prefix="/v1/models", tags=["Models"])

TagFilter = Annotated[SoughtText | None, Query(description="A tag's name, or `name=value`.")]


class AliasTarget(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: int = Field(ge=1, le=2**53, examples=[1])


class TagValue(BaseModel):
    model_config = ConfigDict(extra="forbid")

    value: ShortText = Field(examples=["approved"])


ALIAS_TARGET = Accepts(AliasTarget)
TAG_VALUE = Accepts(TagValue)


@router.get("")
def list_models(
    pager: PagerDep,
    registry: RegistryDep,
    search: Annotated[ShortText | None, Query(description="Part of the name.")] = None,
    tag: TagFilter = None,
) -> Page[RegisteredModel]:
    return pager.answer(registry.catalogue.models(pager.wanted, search=search, tag=tag))


@router.get("/{ref}")
def get_model(ref: Ref, registry: RegistryDep) -> Version:
    """One version: its shape, how it was made, and its evaluations."""
    return registry.catalogue.version(ref)


@router.delete("/{ref}", status_code=204)
def delete_model(ref: Ref, registry: RegistryDep) -> None:
    """`name@3` deletes that version; a bare `name` deletes **all** its versions."""
    if "@" in ref:
        registry.versions.delete_version(ref)
    else:
        registry.versions.delete_model(ref)


@router.get("/{name}/versions")
def list_versions(
    name: str, pager: PagerDep, registry: RegistryDep, tag: TagFilter = None
) -> Page[VersionSummary]:
    """The newest first."""
    return pager.answer(registry.catalogue.versions(name, pager.wanted, tag=tag))


@router.get("/{ref}/lineage")
def get_lineage(ref: Ref, registry: RegistryDep) -> Lineage:
    return registry.catalogue.lineage(ref)


@router.put("/{name}/aliases/{alias}", openapi_extra=ALIAS_TARGET.openapi)
def set_alias(
    name: str,
    alias: Alias,
    body: Annotated[AliasTarget, Depends(ALIAS_TARGET)],
    registry: RegistryDep,
) -> VersionSummary:
    """Point `name@alias` at a version. The very next request follows it."""
    return registry.catalogue.set_alias(name, alias, body.version)


@router.delete("/{name}/aliases/{alias}", status_code=204)
def delete_alias(name: str, alias: Alias, registry: RegistryDep) -> None:
    registry.catalogue.delete_alias(name, alias)


@router.put("/{ref}/tags/{tag}", openapi_extra=TAG_VALUE.openapi)
def set_tag(
    ref: Ref, tag: Name, body: Annotated[TagValue, Depends(TAG_VALUE)], registry: RegistryDep
) -> VersionSummary:
    return registry.catalogue.set_tag(ref, tag, body.value)


@router.delete("/{ref}/tags/{tag}", status_code=204)
def delete_tag(ref: Ref, tag: Name, registry: RegistryDep) -> None:
    registry.catalogue.delete_tag(ref, tag)
