"""Data sets, and the sequences in them."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, ConfigDict

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.idempotency import OnceDep
from trellis_hmm.app.http.paging import Page, PagerDep
from trellis_hmm.app.routes.inputs import SequenceList
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.registry.datasets.records import (
    Added,
    Dataset,
    DatasetSummary,
    SequenceSummary,
    StoredSequence,
)
from trellis_hmm.core.registry.names import Name, Prose, ShortText, SoughtText
from trellis_hmm.core.registry.registry import Registry

router = APIRouter(prefix="/v1/datasets", tags=["Data sets"])


class NewDataset(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"name": "digits"}]})

    name: Name
    description: Prose = ""


NEW_DATASET = Accepts(NewDataset)
SEQUENCES = Accepts(SequenceList)
FILES = Accepts[BaseModel](
    form_fields={
        field: f"The {field} of every sequence that has none of its own."
        for field in ("label", "speaker", "split")
    }
)


def _require_dataset(name: str, registry: RegistryDep) -> None:
    """Runs before the body is read, so that a mistyped name does not cost a long upload."""
    registry.datasets.require(name)


@router.post("", status_code=201, openapi_extra=NEW_DATASET.openapi)
def create_dataset(
    body: Annotated[NewDataset, Depends(NEW_DATASET)],
    registry: RegistryDep,
    once: OnceDep,
    response: Response,
) -> Dataset:
    """A data set holds one kind of sequence: audio, frames of one dimension, or symbols."""
    response.headers["Location"] = f"{router.prefix}/{body.name}"
    return once.run(body, Dataset, lambda: registry.datasets.create(body.name, body.description))


@router.get("")
def list_datasets(pager: PagerDep, registry: RegistryDep) -> Page[DatasetSummary]:
    return pager.answer(registry.datasets.page(pager.wanted))


@router.get("/{name}")
def get_dataset(name: str, registry: RegistryDep) -> Dataset:
    return registry.datasets.get(name)


@router.delete("/{name}", status_code=204)
def delete_dataset(name: str, registry: RegistryDep) -> None:
    """Models that were trained on it stay."""
    registry.datasets.delete(name)


@router.post(
    "/{name}/sequences",
    status_code=201,
    dependencies=[Depends(_require_dataset)],
    openapi_extra=SEQUENCES.openapi,
)
def add_sequences(
    name: str,
    body: Annotated[SequenceList, Depends(SEQUENCES)],
    registry: RegistryDep,
    once: OnceDep,
) -> Added:
    """All of them are stored, or none."""
    examples = body.examples(registry.settings.limits)
    return once.run(body, Added, lambda: registry.sequences.add(name, examples))


@router.post(
    "/{name}/files",
    status_code=201,
    dependencies=[Depends(_require_dataset)],
    openapi_extra=FILES.openapi,
)
def add_files(
    name: str, body: Annotated[Files, Depends(FILES)], registry: RegistryDep, once: OnceDep
) -> Added:
    """Audio, feature files or zips of them. All of them are stored, or none.

    In a zip, labels come from a `labels.csv`, or else from each file's folder.
    """
    return once.run(body, Added, lambda: _store_files(name, body, registry))


def _store_files(name: str, body: Files, registry: Registry) -> Added:
    warnings: list[str] = []
    limits = registry.settings.limits
    label, speaker, split = map(body.fields.get, ("label", "speaker", "split"))
    examples = read_uploads(
        body.uploads, limits=limits, warn=warnings.append, label=label, speaker=speaker, split=split
    )
    stored = registry.sequences.add(name, examples, from_files=True)
    return Added(added=stored.added, warnings=warnings + stored.warnings)


@router.get("/{name}/sequences")
def list_sequences(
    name: str,
    pager: PagerDep,
    registry: RegistryDep,
    label: ShortText | None = None,
    speaker: ShortText | None = None,
    split: ShortText | None = None,
) -> Page[SequenceSummary]:
    """In the order of upload."""
    listing = registry.sequences.page(name, pager.wanted, label=label, speaker=speaker, split=split)
    return pager.answer(listing)


@router.get("/{name}/sequences/{id:path}")
def get_sequence(name: str, id: SoughtText, registry: RegistryDep) -> StoredSequence:
    """With its frames or symbols, unless it is audio. An id may hold slashes."""
    return registry.sequences.get(name, id)


@router.delete("/{name}/sequences/{id:path}", status_code=204)
def delete_sequence(name: str, id: SoughtText, registry: RegistryDep) -> None:
    registry.sequences.delete(name, id)
