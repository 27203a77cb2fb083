"""Lists are read a page at a time, by key, so that a late page costs no more than the first."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

T = TypeVar("T")


class PageRequest(NamedTuple):
    limit: int = 100
    cursor: int | None = None


FIRST_PAGE = PageRequest()


@dataclass(frozen=True)
class Listing(Generic[T]):
    items: list[T]
    cursor: int | None  # asks for the next page; None on the last


def read_page(
    session: Session,
    query: Select[T],
    key: InstrumentedAttribute[int],
    page: PageRequest,
    *,
    newest_first: bool = False,
) -> tuple[list[T], int | None]:
    """The rows of one page, and the cursor of the next."""
    if page.cursor is not None:
        query = query.where(key < page.cursor if newest_first else key > page.cursor)
    ordered = query.add_columns(key).order_by(key.desc() if newest_first else key)
    rows = session.execute(ordered.limit(page.limit + 1)).all()
    cursor = rows[page.limit - 1][1] if len(rows) > page.limit else None
    return [row[0] for row in rows[: page.limit]], cursor
