"""Data sets, and the sequences in them."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, ConfigDict

from trellis_hmm.app.http.bodies import Accepts, Files
from trellis_hmm.app.http.idempotency import OnceDep
from trellis_hmm.app.http.paging import Page, PagerDep
from trellis_hmm.app.routes.asking import as_json
from trellis_hmm.app.routes.inputs import SequenceList
from trellis_hmm.app.routes.uploads import (
    DEFAULT_FIELDS,
    READING_FIELDS,
    FormReading,
    while_awaited,
)
from trellis_hmm.app.service import RegistryDep
from trellis_hmm.core.registry.datasets.preview import Preview, describe_tables
from trellis_hmm.core.registry.datasets.records import (
    Added,
    Dataset,
    DatasetSummary,
    SequenceSummary,
    StoredSequence,
    StoredSeries,
)
from trellis_hmm.core.registry.names import Name, Prose, ShortText, SoughtText, is_name

router = APIRouter(prefix="/v1/datasets", tags=["Data sets"])


class NewDataset(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"name": "digits"}]})

    name: Name
    description: Prose = ""


NEW_DATASET = Accepts(NewDataset)
SEQUENCES = Accepts(SequenceList)
FILES = Accepts[BaseModel](form_fields=DEFAULT_FIELDS | READING_FIELDS)

DryRun = Annotated[
    bool, Query(description="Store nothing; answer with what would be stored, and every problem.")
]
_PREVIEW: dict[int | str, dict[str, Any]] = {200: {"model": Preview, "description": "A dry run"}}


def _require_dataset(name: str, registry: RegistryDep, dry_run: DryRun = False) -> None:
    """Runs before the body is read, so that a mistyped name does not cost a long upload."""
    if not (dry_run and is_name(name)):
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
    response_model=Added,
    responses=_PREVIEW,
    dependencies=[Depends(_require_dataset)],
    openapi_extra=SEQUENCES.openapi,
)
def add_sequences(
    name: str,
    body: Annotated[SequenceList, Depends(SEQUENCES)],
    registry: RegistryDep,
    once: OnceDep,
    dry_run: DryRun = False,
) -> Added | Response:
    """All of them are stored, or none."""
    read = partial(body.examples, registry.settings.limits)
    if dry_run:
        return as_json(registry.sequences.preview(name, read))
    return once.run(body, Added, lambda: registry.sequences.add(name, read()))


@router.post(
    "/{name}/files",
    status_code=201,
    response_model=Added,
    responses=_PREVIEW,
    dependencies=[Depends(_require_dataset)],
    openapi_extra=FILES.openapi,
)
def add_files(
    name: str,
    body: Annotated[Files, Depends(FILES)],
    registry: RegistryDep,
    once: OnceDep,
    request: Request,
    dry_run: DryRun = False,
) -> Added | Response:
    """Audio, tables, feature files or archives of them. All of them are stored, or none.

    Labels, speakers, splits and transcripts come from `pattern` and `columns`, or else from the
    corpus's own layout, a `labels.csv` or each file's folder.
    """
    form = FormReading(body, registry.settings.limits, registry.sequences.target(name))
    if dry_run:
        preview = registry.sequences.preview(
            name, lambda note: while_awaited(form.examples(note), request), from_files=True
        )
        preview.layouts, preview.tables = form.guesses.layouts, describe_tables(form.guesses)
        preview.warnings[:0] = form.warnings
        return as_json(preview)

    def store() -> Added:
        stored = registry.sequences.add(name, form.examples(), from_files=True)
        return stored.model_copy(update={"warnings": form.warnings + stored.warnings})

    return once.run(body, Added, store)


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
def get_sequence(name: str, id: SoughtText, registry: RegistryDep) -> StoredSequence | StoredSeries:
    """With its frames or symbols, unless it is audio. An id may hold slashes."""
    return registry.sequences.get(name, id)


@router.delete("/{name}/sequences/{id:path}", status_code=204)
def delete_sequence(name: str, id: SoughtText, registry: RegistryDep) -> None:
    registry.sequences.delete(name, id)
