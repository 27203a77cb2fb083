"""Registers, loads and deletes model versions."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import Select, delete, select
from sqlalchemy.orm import Session

from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.errors import Conflict
from trellis_hmm.core.formats.models.bundle import Bundle, read_bundle, write_bundle
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.models.card import Card
from trellis_hmm.core.registry.models.refs import (
    find_version,
    missing,
    narrow,
    ref_of,
    require_model,
)
from trellis_hmm.core.registry.storage.blobs import Blobs, Extent, digest_of
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import JobRow, ModelRow, VersionRow
from trellis_hmm.core.registry.storage.usage import refuse_if_used

_CACHED_MODELS = 64


class Stored(NamedTuple):
    ref: str  # always name@number
    extent: Extent


class Loaded(NamedTuple):
    ref: str
    model: Model


@dataclass(frozen=True)
class Draft:
    """A version whose blob is written and whose row is not."""

    model: Model
    card: Card
    extent: Extent


class Versions:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database = database
        self._blobs = blobs
        # Versions never change, so only the ref has to be looked up again.
        self._cached_model = lru_cache(_CACHED_MODELS)(lambda stored: self._read(stored).model)

    def load(self, *refs: str) -> Loaded:
        """The first of `refs` that exists."""
        stored = self._locate(*refs)
        return Loaded(stored.ref, self._cached_model(stored))

    def exact_ref(self, ref: str) -> str:
        return self._locate(ref).ref

    def card(self, ref: str) -> Card:
        return Card.model_validate(self._read(self._locate(ref)).card)

    def export(self, ref: str) -> tuple[str, bytes]:
        """The exact ref and the bundle."""
        stored = self._locate(ref)
        return stored.ref, self._blobs.read(stored.extent, f"model {stored.ref}")

    def register(self, name: str, model: Model, card: Card, *, only_first: bool = False) -> str:
        with self.draft(model, card) as draft, self._database.writing() as session:
            ref = self.insert(session, name, draft)  # From here on, the name is locked.
            if (
                only_first
                and len(session.scalars(select(VersionRow.key).filter_by(name=name)).all()) > 1
            ):
                raise Conflict(f"model '{name}' already has a version")
            return ref

    @contextmanager
    def draft(self, model: Model, card: Card) -> Iterator[Draft]:
        """Write the blob; the caller commits `insert` before leaving."""
        content = write_bundle(model, card.model_dump(mode="json"))
        extent = Extent(f"models/{uuid4().hex}.trellis", 0, len(content), digest_of(content))
        with self._blobs.provisional(extent.blob):
            with self._blobs.create(extent.blob) as file:
                file.write(content)
            yield Draft(model, card, extent)

    def insert(self, session: Session, name: str, draft: Draft, job_id: str | None = None) -> str:
        next_number = (
            self._database.upsert(ModelRow)
            .values(name=name, last_number=1)
            .on_conflict_do_update(
                index_elements=["name"], set_={"last_number": ModelRow.last_number + 1}
            )
        )
        number = session.execute(next_number.returning(ModelRow.last_number)).scalar_one()
        card, front_end = draft.card, draft.model.front_end
        session.add(
            VersionRow(
                name=name,
                number=number,
                parent=card.base if card.origin == "trained" else None,
                job_id=job_id,
                blob=draft.extent.blob,
                size=draft.extent.size,
                digest=draft.extent.digest,
                summary=draft.model.summary.model_dump(mode="json"),
                card=card.model_dump(mode="json", exclude={"trained_on"})
                | {"front_end": front_end and front_end.model_dump(mode="json")},
            )
        )
        return ref_of(name, number)

    def delete_version(self, ref: str) -> None:
        with self._database.writing() as session:
            row = find_version(session, ref, lock=True)
            exact = ref_of(row.name, row.number)
            if row.aliases:
                raise Conflict(
                    f"{exact} has the alias '{row.aliases[0].alias}', which clients may be "
                    "calling; move or delete the alias first"
                )
            refuse_if_used(session, exact, JobRow.version_key == row.key)
            session.delete(row)
        self._blobs.delete(row.blob)

    def delete_model(self, name: str) -> None:
        """Delete every version, with its aliases and tags."""
        with self._database.writing() as session:
            require_model(session, name)
            # Holds back new versions, and then new jobs on the existing ones.
            session.execute(select(ModelRow.key).filter_by(name=name).with_for_update())
            blobs = list(
                session.scalars(select(VersionRow.blob).filter_by(name=name).with_for_update())
            )
            keys = select(VersionRow.key).filter_by(name=name)
            refuse_if_used(session, f"model '{name}'", JobRow.version_key.in_(keys))
            session.execute(delete(VersionRow).filter_by(name=name))
        for blob in blobs:
            self._blobs.delete(blob)

    def _locate(self, *refs: str) -> Stored:
        with self._database.reading() as session:
            rows = (session.connection().execute(_location_query(ref)).first() for ref in refs)
            if (found := next(filter(None, rows), None)) is None:
                raise missing(session, refs[-1])
        name, number, blob, size, digest = found
        return Stored(ref_of(name, number), Extent(blob, 0, size, digest))

    def _read(self, stored: Stored) -> Bundle:
        where = f"model {stored.ref}"
        return read_bundle(self._blobs.read(stored.extent, where), where, UNLIMITED)


@lru_cache(1024)
def _location_query(ref: str) -> Select[str, int, str, int, str]:
    """Cached, since building a statement costs more than running it."""
    row = VersionRow
    return narrow(select(row.name, row.number, row.blob, row.size, row.digest), ref)
