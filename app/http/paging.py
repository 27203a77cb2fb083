"""Lists are paged: `next` is the address of the following page."""

from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar
from urllib.parse import quote, urlencode

from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field

from trellis_hmm.app.http.prefix import prefix_of
from trellis_hmm.core.registry.storage.paging import Listing, PageRequest

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The path and query of the next page; null on the last.")


@dataclass(frozen=True)
class Pager:
    request: Request
    limit: Annotated[int, Query(ge=1, le=10_000, description="Items on a page.")] = 100
    cursor: Annotated[int | None, Query(ge=0, le=2**53, description="Comes from `next`.")] = None

    @property
    def wanted(self) -> PageRequest:
        return PageRequest(self.limit, self.cursor)

    def answer(self, listing: Listing[Item]) -> Page[Item]:
        if listing.cursor is None:
            return Page(items=listing.items, next=None)
        query = urlencode({**self.request.query_params, "cursor": listing.cursor})
        path = prefix_of(self.request) + quote(self.request.scope["path"])
        return Page(items=listing.items, next=f"{path}?{query}")


PagerDep = Annotated[Pager, Depends()]
