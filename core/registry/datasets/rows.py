"""Finds the rows of data sets and sequences, or says what is missing."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.registry.names import is_name
from trellis_hmm.core.registry.storage.tables import DatasetRow, SequenceRow


def find_dataset(session: Session, name: str, *, lock: bool = False) -> DatasetRow:
    """Every change to a data set locks its row, so changes happen one after another."""
    query = select(DatasetRow).where(DatasetRow.name == name)
    row = session.scalar(query.with_for_update() if lock else query) if is_name(name) else None
    if row is None:
        raise NotFound(f"there is no data set {quote(name)}")
    return row


def find_sequence(session: Session, dataset: DatasetRow, id_: str) -> SequenceRow:
    query = select(SequenceRow).where(SequenceRow.dataset_key == dataset.key, SequenceRow.id == id_)
    row = session.scalar(query)
    if row is None:
        raise NotFound(f"data set '{dataset.name}' has no sequence {quote(id_)}")
    return row
