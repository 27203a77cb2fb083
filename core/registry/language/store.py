"""Stores, lists and deletes lexicons and language models.

A ref is `name`, the latest upload under that name, or `name@digest`, which never changes meaning.
"""

from datetime import datetime
from uuid import uuid4

from pydantic import Field
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.formats.language.files import NOUNS, LanguageKind, LanguageSummary
from trellis_hmm.core.registry.names import is_name
from trellis_hmm.core.registry.storage.blobs import Blobs, Extent, digest_of
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.paging import FIRST_PAGE, Listing, PageRequest, read_page
from trellis_hmm.core.registry.storage.tables import JobLanguageRow, JobRow, LanguageRow, now
from trellis_hmm.core.registry.storage.usage import refuse_if_used

TEXT_FORMAT = 1

_REF_DIGITS = 12


class LanguageFile(LanguageSummary):
    name: str
    ref: str = Field(description="Names this content for good.", examples=["cmudict@5f2a9c01d3e4"])
    size: int = Field(description="Bytes of text, as UTF-8.")
    uploaded_at: datetime = Field(description="The name alone means the latest.")


class LanguageFiles:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database = database
        self._blobs = blobs

    def add(
        self, kind: LanguageKind, name: str, text: str, summary: LanguageSummary
    ) -> LanguageFile:
        """The same text under the same name is kept once, and becomes the latest again."""
        content = text.encode()
        blob, digest = f"language/{uuid4().hex}.txt", digest_of(content)
        identity = {"kind": kind, "name": name, "digest": digest}
        stored = {"blob": blob, "size": len(content), "text_format": TEXT_FORMAT}
        insert = (
            self._database.upsert(LanguageRow)
            .values(**identity, **stored, summary=summary.model_dump())
            .on_conflict_do_update(index_elements=list(identity), set_={"uploaded_at": now()})
        )
        with self._blobs.provisional(blob):
            with self._blobs.create(blob) as file:
                file.write(content)
            with self._database.writing() as session:
                row = session.scalars(insert.returning(LanguageRow)).one()
        if row.blob != blob:
            self._blobs.delete(blob)
        return _describe(row)

    def get(self, kind: LanguageKind, ref: str) -> LanguageFile:
        with self._database.reading() as session:
            return _describe(find_language_file(session, kind, ref))

    def text(self, kind: LanguageKind, ref: str) -> str:
        with self._database.reading() as session:
            row = find_language_file(session, kind, ref)
        extent = Extent(row.blob, 0, row.size, row.digest)
        return self._blobs.read(extent, f"{NOUNS[kind]} {_ref_of(row)}").decode()

    def page(self, kind: LanguageKind, page: PageRequest = FIRST_PAGE) -> Listing[LanguageFile]:
        with self._database.reading() as session:
            query = select(LanguageRow).filter_by(kind=kind)
            rows, cursor = read_page(session, query, LanguageRow.key, page, newest_first=True)
        return Listing([_describe(row) for row in rows], cursor)

    def delete(self, kind: LanguageKind, ref: str) -> None:
        """A name alone deletes all that was uploaded under it."""
        with self._database.writing() as session:
            find_language_file(session, kind, ref)
            rows = session.scalars(_matching(kind, ref).with_for_update()).all()
            users = select(JobLanguageRow.job_id).where(
                JobLanguageRow.file_key.in_([row.key for row in rows])
            )
            refuse_if_used(session, f"{NOUNS[kind]} '{ref}'", JobRow.id.in_(users))
            for row in rows:
                session.delete(row)
        for row in rows:
            self._blobs.delete(row.blob)


def find_language_file(
    session: Session, kind: LanguageKind, ref: str, *, lock: bool = False
) -> LanguageRow:
    row = None
    if all(map(is_name, ref.split("@", 1))):
        query = _matching(kind, ref).limit(1)
        row = session.scalar(query.with_for_update(read=True) if lock else query)
    if row is None:
        raise NotFound(f"there is no {NOUNS[kind]} {quote(ref)}; upload its file first")
    return row


def _matching(kind: LanguageKind, ref: str) -> Select[LanguageRow]:
    """The latest first."""
    name, _, digits = ref.partition("@")
    query = select(LanguageRow).filter_by(kind=kind, name=name)
    if digits:
        query = query.where(func.substr(LanguageRow.digest, 1, _REF_DIGITS) == digits)
    return query.order_by(LanguageRow.uploaded_at.desc(), LanguageRow.key.desc())


def _ref_of(row: LanguageRow) -> str:
    return f"{row.name}@{row.digest[:_REF_DIGITS]}"


def _describe(row: LanguageRow) -> LanguageFile:
    return LanguageFile(
        **row.summary, name=row.name, ref=_ref_of(row), size=row.size, uploaded_at=row.uploaded_at
    )
