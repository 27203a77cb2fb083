"""The files of an alignment job. They are rows, so they appear as the job succeeds, or never."""

from collections.abc import Mapping
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from trellis_hmm.core.formats.results.alignments import Alignment, Interval, write_textgrid
from trellis_hmm.core.registry.storage.tables import TextGridRow

_ROWS_AT_ONCE = 50


def store_textgrids(session: Session, job_id: str, files: Mapping[str, Alignment]) -> None:
    rows = [
        {"job_id": job_id, "number": n, "path": path, "seconds": grid.seconds, "tiers": grid.tiers}
        for n, (path, grid) in enumerate(files.items())
    ]
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        session.execute(insert(TextGridRow), rows[start : start + _ROWS_AT_ONCE])


def zip_textgrids(session: Session, job_id: str, file: IO[bytes]) -> None:
    query = select(TextGridRow).filter_by(job_id=job_id).order_by(TextGridRow.number)
    with ZipFile(file, "w", ZIP_DEFLATED) as zipped:
        for row in session.scalars(query.execution_options(yield_per=_ROWS_AT_ONCE)):
            tiers = {name: [Interval(*each) for each in tier] for name, tier in row.tiers.items()}
            zipped.writestr(row.path, write_textgrid(Alignment(row.path, tiers, row.seconds)))
