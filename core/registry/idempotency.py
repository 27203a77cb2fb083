"""Lets a client repeat a request safely. A change and its key are one transaction."""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import NamedTuple, TypeVar

from pydantic import BaseModel
from sqlalchemy import delete
from sqlalchemy.orm import Session

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput, TrellisError
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import IdempotencyKeyRow, now

Answer = TypeVar("Answer", bound=BaseModel)

KEPT_FOR = timedelta(days=7)


class Ticket(NamedTuple):
    caller: str
    id: str
    fingerprint: str  # of the request


class _Overtaken(TrellisError):
    """A request with the same ticket committed first."""


class IdempotencyKeys:
    def __init__(self, database: Database) -> None:
        self._database = database

    def once(
        self, ticket: Ticket, schema: type[Answer], change: Callable[[], Answer]
    ) -> tuple[Answer, bool]:
        """The answer of `change`, and whether it is an earlier one. A failure leaves no key."""
        if earlier := self._find(ticket, schema):
            return earlier, True
        try:
            with self._database.one_commit(partial(self._reserve, ticket)):
                answer = change()
                with self._database.writing() as session:
                    row = session.get_one(IdempotencyKeyRow, (ticket.caller, ticket.id))
                    row.answer = answer.model_dump(mode="json")
        except TrellisError:  # also a commit that worked although its connection broke
            if earlier := self._find(ticket, schema):
                return earlier, True
            raise
        return answer, False

    def expire(self) -> None:
        with self._database.writing() as session:
            session.execute(
                delete(IdempotencyKeyRow).where(IdempotencyKeyRow.created_at < now() - KEPT_FOR)
            )

    def _find(self, ticket: Ticket, schema: type[Answer]) -> Answer | None:
        with self._database.reading() as session:
            row = session.get(IdempotencyKeyRow, (ticket.caller, ticket.id))
        if row and row.fingerprint != ticket.fingerprint:
            raise InvalidInput(
                f"the Idempotency-Key {quote(ticket.id)} was used for a different request; "
                "nothing was changed"
            )
        return schema.model_validate(row.answer) if row else None

    def _reserve(self, ticket: Ticket, session: Session) -> None:
        """Waits while another transaction holds the same ticket."""
        insert = (
            self._database.upsert(IdempotencyKeyRow)
            .values(ticket._asdict())
            .on_conflict_do_nothing()
        )
        if session.scalar(insert.returning(IdempotencyKeyRow.id)) is None:
            raise _Overtaken
