"""Creates, describes and deletes data sets."""

from uuid import uuid4

from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from trellis_hmm.core.base.wording import named, quote
from trellis_hmm.core.errors import Conflict, InvalidInput
from trellis_hmm.core.registry.datasets.packs import Packed
from trellis_hmm.core.registry.datasets.records import Dataset, DatasetSummary
from trellis_hmm.core.registry.datasets.remeasuring import remeasure
from trellis_hmm.core.registry.datasets.rows import find_dataset
from trellis_hmm.core.registry.datasets.snapshot import Snapshot
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.paging import FIRST_PAGE, Listing, PageRequest, read_page
from trellis_hmm.core.registry.storage.tables import DatasetRow, JobRow, SequenceRow
from trellis_hmm.core.registry.storage.usage import refuse_if_used


class Datasets:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database = database
        self._blobs = blobs

    def create(self, name: str, description: str = "") -> Dataset:
        insert = (
            self._database.upsert(DatasetRow)
            .values(name=name, description=description, folder=f"datasets/{uuid4().hex}")
            .on_conflict_do_nothing()
        )
        with self._database.writing() as session:
            row = session.scalar(insert.returning(DatasetRow))
            if row is None:
                raise Conflict(f"there is already a data set '{name}'")
            return _describe(session, row)

    def require(self, name: str) -> None:
        with self._database.reading() as session:
            find_dataset(session, name)

    def get(self, name: str) -> Dataset:
        with self._database.reading() as session:
            return _describe(session, find_dataset(session, name))

    def page(self, page: PageRequest = FIRST_PAGE) -> Listing[DatasetSummary]:
        with self._database.reading() as session:
            rows, cursor = read_page(session, select(DatasetRow), DatasetRow.key, page)
            return Listing([_summarise(session, row) for row in rows], cursor)

    def delete(self, name: str) -> None:
        with self._database.writing() as session:
            row = find_dataset(session, name, lock=True)
            refuse_if_used(session, f"data set '{name}'", JobRow.dataset_key == row.key)
            session.delete(row)
        self._blobs.delete(row.folder)

    def snapshot(
        self, name: str, split: str | None = None, *, last_key: int | None = None
    ) -> Snapshot:
        """The sequences that are there now, or those of an earlier snapshot with `last_key`."""
        with self._database.reading() as session:
            dataset = find_dataset(session, name)
            query = select(SequenceRow).where(SequenceRow.dataset_key == dataset.key)
            if split is not None:
                query = query.where(SequenceRow.split == split)
            if last_key is not None:
                query = query.where(SequenceRow.key <= last_key)
            rows = session.scalars(
                query.order_by(SequenceRow.key).execution_options(yield_per=1000)
            )
            items = {row.key: Packed.from_row(row) for row in rows}
            if dataset.kind is None or not items:
                raise InvalidInput(_explain_empty(session, dataset, split))
            twins = _twins(session, dataset) if dataset.kind == "audio" else []
        return Snapshot(self._blobs, dataset, dataset.kind, list(items.values()), max(items), twins)

    def remeasure(self, name: str) -> None:
        """Bring an earlier release's recordings up to date. It decodes them, so is for workers."""
        with self._database.reading() as session:
            dataset = find_dataset(session, name)
        remeasure(self._database, self._blobs, dataset)


def _twins(session: Session, dataset: DatasetRow) -> list[tuple[str, str]]:
    """In any split, since an earlier release's model knows its recordings by their files alone."""
    row, in_dataset = SequenceRow, SequenceRow.dataset_key == dataset.key
    groups = select(row.samples_digest).where(in_dataset).group_by(row.samples_digest)
    shared = row.samples_digest.in_(groups.having(func.count() > 1))
    found = session.execute(select(row.digest, row.samples_digest).where(in_dataset, shared))
    return [(digest, samples) for digest, samples in found if samples]


def _explain_empty(session: Session, dataset: DatasetRow, split: str | None) -> str:
    if dataset.kind is None or split is None:
        return f"data set '{dataset.name}' is empty; upload sequences or files to it first"
    splits = list(_count_by(session, dataset, SequenceRow.split))
    others = f"it has {named(splits)}" if splits else "it has no splits"
    return f"data set '{dataset.name}' has no sequences in the split {quote(split)}; {others}"


def _summarise(session: Session, row: DatasetRow) -> DatasetSummary:
    count = select(func.count()).where(SequenceRow.dataset_key == row.key)
    return DatasetSummary(
        name=row.name,
        description=row.description,
        kind=row.kind,
        dimension=row.dimension,
        columns=row.columns,
        alphabet=row.alphabet,
        state_names=row.state_names,
        n_sequences=session.execute(count).scalar_one(),
        created_at=row.created_at,
    )


def _describe(session: Session, row: DatasetRow) -> Dataset:
    totals = select(func.sum(SequenceRow.length), func.sum(SequenceRow.seconds))
    n_frames, seconds = session.execute(totals.where(SequenceRow.dataset_key == row.key)).one()
    return Dataset(
        **dict(_summarise(session, row)),
        labels=_count_by(session, row, SequenceRow.label),
        speakers=_count_by(session, row, SequenceRow.speaker),
        splits=_count_by(session, row, SequenceRow.split),
        n_frames=n_frames,
        seconds=seconds,
    )


def _count_by(
    session: Session, dataset: DatasetRow, column: InstrumentedAttribute[str | None]
) -> dict[str, int]:
    query = select(column, func.count()).where(SequenceRow.dataset_key == dataset.key)
    counts = session.execute(query.group_by(column))
    return dict(sorted((value, count) for value, count in counts if value is not None))
