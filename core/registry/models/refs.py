"""A ref names a model version: `name` (the latest), `name@3` or `name@alias`."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.registry.names import NAME_PATTERN, Name, is_name
from trellis_hmm.core.registry.storage.tables import AliasRow, VersionRow

LATEST = "latest"
ENGLISH = "english-starter"

_REF = re.compile(rf"({NAME_PATTERN})(?:@(?:([0-9]{{1,18}})|({NAME_PATTERN})))?")

Query = TypeVar("Query", bound=Select[*tuple[Any, ...]])


def _check_alias(alias: str) -> str:
    if not alias[0].isalpha():
        raise ValueError("an alias must start with a letter, to tell it from a version number")
    if alias == LATEST:
        raise ValueError(f"'{LATEST}' always means the newest version, so it cannot be set")
    return alias


Alias = Annotated[Name, AfterValidator(_check_alias)]


def ref_of(name: str, number: int) -> str:
    return f"{name}@{number}"


def narrow(query: Query, ref: str) -> Query:
    """Restrict a query on the versions to the one that `ref` names."""
    parts = _REF.fullmatch(ref)
    if parts is None:
        raise NotFound(f"there is no model {quote(ref)}; a ref is name, name@3 or name@alias")
    name, number, alias = parts.groups()
    if number is not None:
        return query.where(VersionRow.name == name, VersionRow.number == int(number))
    if alias in (None, LATEST):
        return query.where(VersionRow.name == name).order_by(VersionRow.number.desc()).limit(1)
    return query.join(AliasRow).where(AliasRow.name == name, AliasRow.alias == alias)


def find_version(session: Session, ref: str, *, lock: bool = False) -> VersionRow:
    query = narrow(select(VersionRow), ref)
    row = session.scalar(query.with_for_update(of=VersionRow) if lock else query)
    if row is None:
        raise missing(session, ref)
    return row


def require_model(session: Session, name: str) -> None:
    if not is_name(name):
        raise NotFound(f"there is no model named {quote(name)}; give the name alone, without @")
    find_version(session, name)


def missing(session: Session, ref: str) -> NotFound:
    name, _, selector = ref.partition("@")
    latest = session.scalar(narrow(select(VersionRow.number), name))
    if latest is None:
        cure = "; install the extra `english` and restart the server" if name == ENGLISH else ""
        return NotFound(f"there is no model '{name}'{cure}")
    what = f"version {selector}" if selector.isdigit() else f"alias '{selector}'"
    return NotFound(f"model '{name}' has no {what}; its latest version is {latest}")
