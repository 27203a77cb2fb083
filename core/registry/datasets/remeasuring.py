"""Decode anew the recordings that were stored without a digest of their samples.

The release that stored them also took some for shorter than they are.
"""

from collections.abc import Container
from contextlib import suppress

from sqlalchemy import select, update

from trellis_hmm.core.audio.decoding import AudioFile, probe_audio
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.errors import InvalidInput, Unavailable
from trellis_hmm.core.registry.datasets.packs import Packed
from trellis_hmm.core.registry.storage.blobs import Blobs
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import DatasetRow, SequenceRow

_ROWS_PER_TRANSACTION = 200


def remeasure(
    database: Database,
    blobs: Blobs,
    dataset: DatasetRow,
    durations: Container[float | None] | None = None,
) -> None:
    """All of them, or only those with one of `durations`."""
    if dataset.kind != "audio":
        return
    query = select(SequenceRow).filter_by(dataset_key=dataset.key, samples_digest=None)
    with database.reading() as session:
        items = [
            (row.key, Packed.from_row(row))
            for row in session.scalars(query.execution_options(yield_per=1000))
            if durations is None or row.seconds in durations
        ]
    for start in range(0, len(items), _ROWS_PER_TRANSACTION):
        changes = {}
        for key, item in items[start : start + _ROWS_PER_TRANSACTION]:
            with suppress(Unavailable):  # Whatever needs this recording will report it.
                changes[key] = _measures(item, blobs)
        with database.writing() as session:
            for key, values in changes.items():
                session.execute(update(SequenceRow).filter_by(key=key).values(values))


def _measures(item: Packed, blobs: Blobs) -> dict[str, object]:
    stored = item.read(blobs)
    assert isinstance(stored, AudioFile)
    try:
        audio = probe_audio(stored.encoded, item.description.id, UNLIMITED)
    except InvalidInput:  # It would be refused today, but stays usable as it was.
        return {"samples_digest": item.extent.digest}
    return {"samples_digest": audio.samples_digest, "seconds": audio.seconds}
