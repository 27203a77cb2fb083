"""Adds, reads and removes the sequences of a data set."""

import io
from collections.abc import Callable, Iterable
from typing import Any
from uuid import uuid4

from sqlalchemy import exists, insert, select
from sqlalchemy.orm import Session

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.columns import with_columns
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.missing import has_missing, with_nulls
from trellis_hmm.core.data.named import Named, union
from trellis_hmm.core.errors import Conflict, InvalidInput, TrellisError, refuse
from trellis_hmm.core.formats.reading.options import Target
from trellis_hmm.core.registry.datasets import admission
from trellis_hmm.core.registry.datasets.admission import Form
from trellis_hmm.core.registry.datasets.packs import Packed, PackWriter
from trellis_hmm.core.registry.datasets.preview import MOST_LISTED, Preview, describe_items
from trellis_hmm.core.registry.datasets.records import (
    Added,
    SequenceSummary,
    StoredSequence,
    StoredSeries,
)
from trellis_hmm.core.registry.datasets.remeasuring import remeasure
from trellis_hmm.core.registry.datasets.rows import find_dataset, find_sequence
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.paging import FIRST_PAGE, Listing, PageRequest, read_page
from trellis_hmm.core.registry.storage.tables import DatasetRow, JobRow, SequenceRow
from trellis_hmm.core.registry.storage.usage import refuse_if_used

OnProblem = Callable[[TrellisError], None]

_NO_SEQUENCES = "the request holds no sequences"


class SequenceStore:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database = database
        self._blobs = blobs

    def add(self, name: str, examples: Iterable[Example], *, from_files: bool = False) -> Added:
        """Store all of `examples` or none, one in memory at a time. An empty id gets a number."""
        with self._database.reading() as session:
            dataset = find_dataset(session, name)
        pack = f"{dataset.folder}/{uuid4().hex}.pack"
        with self._blobs.provisional(pack):
            with self._blobs.create(pack) as file:
                form, items = _pack(examples, dataset, PackWriter(pack, file), refuse)
            if form is None or not items:
                raise InvalidInput(_NO_SEQUENCES)
            remeasure(self._database, self._blobs, dataset, {item.seconds for item in items})
            warnings = self._insert(dataset, form, items, from_files=from_files)
        return Added(
            added=len(items), n_missing=sum(item.n_missing for item in items), warnings=warnings
        )

    def preview(
        self, name: str, read: Callable[[OnProblem], Iterable[Example]], *, from_files: bool = False
    ) -> Preview:
        """What `add` would do, even to a data set yet to be made. `read` reports and goes on."""
        problems: dict[str, None] = {}

        def note(problem: TrellisError) -> None:
            if len(problems) < MOST_LISTED:
                problems[str(problem).removesuffix("; nothing was added")] = None

        with self._database.reading() as session:
            stored = session.scalar(select(DatasetRow).filter_by(name=name))
        dataset = stored or DatasetRow(key=0, name=name, n_received=0)
        form, items = _pack(read(note), dataset, PackWriter("", _Discard()), note)
        with self._database.reading() as session:
            items, warnings = _admit(session, dataset, items, from_files, note)
        return Preview.model_validate(
            {
                "problems": list(problems) if problems or items else [_NO_SEQUENCES],
                "warnings": warnings,
                "dataset_exists": stored is not None,
                "kind": form and form.kind,
                "dimension": form and form.dimension,
                "columns": form and form.columns,
                **describe_items(items),
            }
        )

    def target(self, name: str) -> Target | None:
        """What tables for this data set must give; None if it is empty, missing or of audio."""
        with self._database.reading() as session:
            dataset = session.scalar(select(DatasetRow).filter_by(name=name))
        form = Form.of_dataset(dataset) if dataset else None
        return Target(form.dimension, form.columns) if form and form.kind != "audio" else None

    def page(
        self,
        name: str,
        page: PageRequest = FIRST_PAGE,
        *,
        label: str | None = None,
        speaker: str | None = None,
        split: str | None = None,
    ) -> Listing[SequenceSummary]:
        wanted = {"label": label, "speaker": speaker, "split": split}
        filters = {field: value for field, value in wanted.items() if value is not None}
        with self._database.reading() as session:
            dataset = find_dataset(session, name)
            query = select(SequenceRow).filter_by(dataset_key=dataset.key, **filters)
            rows, cursor = read_page(session, query, SequenceRow.key, page)
        return Listing([SequenceSummary.model_validate(row) for row in rows], cursor)

    def get(self, name: str, id_: str) -> StoredSequence | StoredSeries:
        with self._database.reading() as session:
            row = find_sequence(session, find_dataset(session, name), id_)
        if row.length is None:
            return StoredSequence.model_validate(row)
        packed = Packed.from_row(row)
        values, times = packed.read(self._blobs), packed.read_times(self._blobs)
        assert not isinstance(values, AudioFile)
        field = "frames" if values.ndim == 2 else "symbols"
        content = Named(packed.alphabet, values).spelt() if packed.alphabet else with_nulls(values)
        states = packed.read_states(self._blobs)
        form = StoredSeries if packed.alphabet or has_missing(values) else StoredSequence
        return form.model_validate(row).model_copy(
            update={field: content, "times": times, "states": states and states.spelt()}
        )

    def delete(self, name: str, id_: str) -> None:
        """Its bytes are freed with the last sequence of the same upload."""
        with self._database.writing() as session:
            dataset = find_dataset(session, name, lock=True)
            row = find_sequence(session, dataset, id_)
            in_snapshot = (JobRow.dataset_key == dataset.key) & (
                JobRow.last_sequence_key >= row.key
            )
            refuse_if_used(session, f"sequence {quote(id_)}", in_snapshot)
            session.delete(row)
            others = exists().where(SequenceRow.dataset_key == dataset.key)
            is_pack_needed = session.scalar(select(others.where(SequenceRow.pack == row.pack)))
            if not session.scalar(select(others)):
                dataset.kind = dataset.dimension = dataset.columns = None
                dataset.alphabet = dataset.state_names = None
        if not is_pack_needed:
            self._blobs.delete(row.pack)

    def _insert(
        self, earlier: DatasetRow, form: Form, items: list[Packed], *, from_files: bool
    ) -> list[str]:
        with self._database.writing() as session:
            dataset = find_dataset(session, earlier.name, lock=True)
            if dataset.key != earlier.key or not _still_fits(form, Form.of_dataset(dataset)):
                raise Conflict(
                    f"data set '{dataset.name}' was replaced, or given another kind of sequence, "
                    "during this upload; nothing was added"
                )
            items, warnings = _admit(session, dataset, items, from_files, refuse)
            rows = [{"dataset_key": dataset.key, **item.to_row()} for item in items]
            session.connection().execute(insert(SequenceRow), rows)
            if dataset.kind is None:
                dataset.kind, dataset.dimension = form.kind, form.dimension
                dataset.columns = list(form.columns) if form.columns else None
            if form.is_named:
                dataset.alphabet = list(
                    union([dataset.alphabet, *(i.alphabet for i in items)]) or ()
                )
            if names := union([dataset.state_names, *(item.state_names for item in items)]):
                dataset.state_names = list(names)
            dataset.n_received += len(items)
        return warnings


def _still_fits(form: Form, stored: Form | None) -> bool:
    """Another upload may have been the first to fill the data set."""
    if stored is None:
        return True
    return form == stored or (form.shape == stored.shape and not (form.columns and stored.columns))


class _Discard(io.BytesIO):
    def write(self, content: Any) -> int:
        return len(content)


def _pack(
    examples: Iterable[Example], dataset: DatasetRow, writer: PackWriter, on_problem: OnProblem
) -> tuple[Form | None, list[Packed]]:
    form = Form.of_dataset(dataset)
    model_for_others = f"data set '{dataset.name}'"
    items: list[Packed] = []
    n_refused = 0
    for example in examples:
        id_ = example.description.id
        where = f"sequence {quote(id_)}" if id_ else f"sequences[{len(items) + n_refused}]"
        if form is None:
            form, model_for_others = Form.of(example), where
        try:
            example = with_columns(example, form.columns, where)
            if dataset.alphabet:
                example = admission.with_numbers_as_names(example, dataset.alphabet)
            admission.check_form(example, form, where, model_for_others)
            admission.check_lengths(example.description, where)
        except InvalidInput as problem:
            on_problem(problem)
            n_refused += 1
        else:
            items.append(writer.add(example))
        del example  # or it would stay in memory while the next is read
    return form, items


def _admit(
    session: Session,
    dataset: DatasetRow,
    items: list[Packed],
    from_files: bool,
    on_problem: OnProblem,
) -> tuple[list[Packed], list[str]]:
    """The items under the ids that they get, and the warnings about them."""
    items, warnings = admission.assign_ids(
        session, dataset, items, from_files=from_files, on_problem=on_problem
    )
    warnings += admission.point_out_duplicates(session, dataset, items)
    warnings += admission.point_out_lookalikes(session, dataset, items)
    return items, warnings + admission.point_out_missing(items)
