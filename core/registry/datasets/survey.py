"""What to look at in a data set before training on it. It only reads."""

from typing import NamedTuple

from sqlalchemy import ColumnElement, func, intersect, select
from sqlalchemy.orm import Session

from trellis_hmm.core.registry.datasets.rows import find_dataset
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import DatasetRow, SequenceRow

_BINS = 24


class Lengths(NamedTuple):
    """In seconds for audio, and otherwise in frames."""

    shortest: float
    longest: float
    counts: list[int]  # in equal bins between those two


class Survey(NamedTuple):
    lengths: Lengths | None  # None while the data set is empty
    n_copies: int  # sequences with the same content as an earlier one
    n_undescribed: int  # sequences with neither label nor transcript
    sample_rates: list[int]
    speakers_on_both_sides: list[str]  # in the split `train` and in `test`


def survey_dataset(database: Database, name: str) -> Survey:
    row = SequenceRow
    with database.reading() as session:
        in_dataset = row.dataset_key == find_dataset(session, name).key
        content = func.coalesce(row.samples_digest, row.digest)
        copies = select(func.count() - func.count(content.distinct())).where(in_dataset)
        bare = select(func.count()).where(in_dataset, row.label.is_(None), row.transcript.is_(None))
        rates = select(row.sample_rate).where(in_dataset).distinct()
        sides = [
            select(row.speaker).where(in_dataset, row.split == side) for side in ("train", "test")
        ]
        return Survey(
            lengths=_lengths(session, in_dataset),
            n_copies=session.execute(copies).scalar_one(),
            n_undescribed=session.execute(bare).scalar_one(),
            sample_rates=sorted(filter(None, session.scalars(rates))),
            speakers_on_both_sides=sorted(filter(None, session.scalars(intersect(*sides)))),
        )


def _lengths(session: Session, in_dataset: ColumnElement[bool]) -> Lengths | None:
    length = func.coalesce(SequenceRow.seconds, SequenceRow.length)
    shortest, longest = session.execute(
        select(func.min(length), func.max(length)).where(in_dataset)
    ).one()
    if shortest is None or longest is None:
        return None
    n_bins = _BINS if longest > shortest else 1
    place = func.floor((length - shortest) * n_bins / (longest - shortest or 1)).label("place")
    counts = [0] * n_bins
    query = select(place, func.count()).where(in_dataset, length.between(shortest, longest))
    for index, count in session.execute(query.group_by("place")):
        counts[min(int(index), n_bins - 1)] += count
    return Lengths(shortest, longest, counts)


def names_with_sequences(database: Database) -> list[str]:
    """The data sets that are not empty, the newest first."""
    query = select(DatasetRow.name).where(DatasetRow.kind.is_not(None))
    with database.reading() as session:
        return list(session.scalars(query.order_by(DatasetRow.key.desc())))
