"""Searches and sorts the models for people who browse them. It only reads."""

from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, func, or_, select, tuple_
from sqlalchemy.orm import undefer

from trellis_hmm.core.registry.models.catalogue import describe_evaluation, describe_models, has_tag
from trellis_hmm.core.registry.models.records import (
    RegisteredModel,
    VersionEvaluation,
    VersionSummary,
)
from trellis_hmm.core.registry.models.refs import ref_of
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.tables import AliasRow, JobRow, TagRow, VersionRow

Order = Literal["newest", "oldest", "name", "versions"]


class Criteria(NamedTuple):
    """An empty one lets every model through. `text` and `input` look at the latest version."""

    text: str = ""  # part of the name, or of a label, an alias or a tag
    input: str = ""
    tag: str = ""  # a name or name=value, on any version


class Matches(NamedTuple):
    models: list[RegisteredModel]
    total: int  # on all pages


ANY = Criteria()


def search_models(
    database: Database,
    criteria: Criteria = ANY,
    order: Order = "newest",
    *,
    offset: int = 0,
    limit: int = 25,
) -> Matches:
    groups = (
        select(func.max(VersionRow.key).label("latest"), func.count().label("size"))
        .group_by(VersionRow.name)
        .subquery()
    )
    query = select(VersionRow.name).join(groups, groups.c.latest == VersionRow.key)
    query = query.where(*_conditions(criteria))
    ordered = {
        "newest": query.order_by(VersionRow.key.desc()),
        "oldest": query.order_by(VersionRow.key),
        "name": query.order_by(func.lower(VersionRow.name), VersionRow.key),
        "versions": query.order_by(groups.c.size.desc(), VersionRow.key.desc()),
    }[order]
    with database.reading() as session:
        total = session.execute(select(func.count()).select_from(query.subquery())).scalar_one()
        names = list(session.scalars(ordered.offset(offset).limit(limit)))
        return Matches(describe_models(session, names), total)


def latest_evaluations(
    database: Database, versions: list[VersionSummary]
) -> dict[str, VersionEvaluation]:
    """By ref, for those of `versions` that have been evaluated."""
    wanted = [(version.name, version.version) for version in versions]
    keys = select(VersionRow.key).where(tuple_(VersionRow.name, VersionRow.number).in_(wanted))
    newest = (
        select(func.max(JobRow.key))
        .filter_by(kind="evaluation", state="succeeded")
        .where(JobRow.version_key.in_(keys))
        .group_by(JobRow.version_key)
    )
    query = select(VersionRow.name, VersionRow.number, JobRow).join(JobRow)
    query = query.where(JobRow.key.in_(newest)).options(undefer(JobRow.result))
    with database.reading() as session:
        found = session.execute(query)
        return {ref_of(name, number): describe_evaluation(job) for name, number, job in found}


def _conditions(criteria: Criteria) -> list[ColumnElement[bool]]:
    conditions = []
    if criteria.text:
        conditions.append(_mentions(criteria.text))
    if criteria.input:
        conditions.append(VersionRow.summary["input"].as_string() == criteria.input)
    if criteria.tag:
        tagged = select(VersionRow.name).where(has_tag(criteria.tag)).correlate(None)
        conditions.append(VersionRow.name.in_(tagged))
    return conditions


def _mentions(text: str) -> ColumnElement[bool]:
    aliased = select(AliasRow.name).where(AliasRow.alias.icontains(text, autoescape=True))
    spelled_tag = TagRow.tag + "=" + TagRow.value
    tagged = select(TagRow.version_key).where(spelled_tag.icontains(text, autoescape=True))
    as_in_json = text.replace("\\", "\\\\").replace('"', '\\"')
    return or_(
        VersionRow.name.icontains(text, autoescape=True),
        VersionRow.name.in_(aliased),
        VersionRow.key.in_(tagged),
        VersionRow.summary["labels"].as_string().icontains(as_in_json, autoescape=True),
    )
