"""Describes models and versions, and keeps their aliases and tags."""

from collections import defaultdict

from sqlalchemy import ColumnElement, delete, exists, func, select, true
from sqlalchemy.orm import Session, undefer

from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.registry.models.records import (
    Lineage,
    RegisteredModel,
    Version,
    VersionEvaluation,
    VersionSummary,
)
from trellis_hmm.core.registry.models.refs import find_version, narrow, ref_of, require_model
from trellis_hmm.core.registry.storage.database import Database
from trellis_hmm.core.registry.storage.paging import FIRST_PAGE, Listing, PageRequest, read_page
from trellis_hmm.core.registry.storage.tables import AliasRow, JobRow, ModelRow, TagRow, VersionRow


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def models(
        self, page: PageRequest = FIRST_PAGE, *, search: str | None = None, tag: str | None = None
    ) -> Listing[RegisteredModel]:
        """Those whose name contains `search`, and with a version that has `tag`."""
        has_version = exists().where(VersionRow.name == ModelRow.name, has_tag(tag))
        query = select(ModelRow.name).where(has_version)
        if search:
            query = query.where(ModelRow.name.icontains(search, autoescape=True))
        with self._database.reading() as session:
            names, cursor = read_page(session, query, ModelRow.key, page)
            return Listing(describe_models(session, names), cursor)

    def versions(
        self, name: str, page: PageRequest = FIRST_PAGE, *, tag: str | None = None
    ) -> Listing[VersionSummary]:
        query = select(VersionRow).where(VersionRow.name == name, has_tag(tag))
        with self._database.reading() as session:
            require_model(session, name)
            rows, cursor = read_page(session, query, VersionRow.number, page, newest_first=True)
        return Listing([VersionSummary.from_row(row) for row in rows], cursor)

    def version(self, ref: str) -> Version:
        with self._database.reading() as session:
            row = find_version(session, ref)
            summary = VersionSummary.from_row(row)
            return Version(**row.card, **dict(summary), evaluations=_evaluations(session, row))

    def lineage(self, ref: str) -> Lineage:
        with self._database.reading() as session:
            row = find_version(session, ref)
            exact, parent = ref_of(row.name, row.number), row.parent
            ancestors = []
            while parent is not None:
                ancestors.append(parent)
                parent = session.scalar(narrow(select(VersionRow.parent), parent))
            children = select(VersionRow.name, VersionRow.number).filter_by(parent=exact)
            refs = [ref_of(*child) for child in session.execute(children.order_by(VersionRow.key))]
        return Lineage(model=exact, ancestors=ancestors, children=refs)

    def set_alias(self, name: str, alias: str, number: int) -> VersionSummary:
        with self._database.writing() as session:
            require_model(session, name)
            row = find_version(session, ref_of(name, number), lock=True)
            target = {"version_key": row.key}
            insert = self._database.upsert(AliasRow).values(name=name, alias=alias, **target)
            session.execute(
                insert.on_conflict_do_update(index_elements=["name", "alias"], set_=target)
            )
            session.refresh(row)
            return VersionSummary.from_row(row)

    def delete_alias(self, name: str, alias: str) -> None:
        with self._database.writing() as session:
            require_model(session, name)
            removal = delete(AliasRow).filter_by(name=name, alias=alias)
            if session.scalar(removal.returning(AliasRow.alias)) is None:
                raise NotFound(f"model '{name}' has no alias '{alias}'")

    def set_tag(self, ref: str, tag: str, value: str) -> VersionSummary:
        with self._database.writing() as session:
            row = find_version(session, ref, lock=True)
            session.merge(TagRow(version_key=row.key, tag=tag, value=value))
            session.flush()
            session.refresh(row)
            return VersionSummary.from_row(row)

    def delete_tag(self, ref: str, tag: str) -> None:
        with self._database.writing() as session:
            row = find_version(session, ref)
            removal = delete(TagRow).filter_by(version_key=row.key, tag=tag)
            if session.scalar(removal.returning(TagRow.tag)) is None:
                raise NotFound(f"{ref_of(row.name, row.number)} has no tag '{tag}'")


def has_tag(wanted: str | None) -> ColumnElement[bool]:
    """`wanted` is a tag's name, or name=value."""
    if not wanted:
        return true()
    tag, has_value, value = wanted.partition("=")
    match = exists().where(TagRow.version_key == VersionRow.key, TagRow.tag == tag)
    return match.where(TagRow.value == value) if has_value else match


def describe_models(session: Session, names: list[str]) -> list[RegisteredModel]:
    listed = VersionRow.name.in_(names)
    counts = select(VersionRow.name, func.count()).where(listed).group_by(VersionRow.name)
    n_versions = dict(session.execute(counts).all())
    newest = select(func.max(VersionRow.key)).where(listed).group_by(VersionRow.name)
    latest = session.scalars(select(VersionRow).where(VersionRow.key.in_(newest)))
    summaries = {row.name: VersionSummary.from_row(row) for row in latest}
    aliases: defaultdict[str, dict[str, int]] = defaultdict(dict)
    targets = select(AliasRow.name, AliasRow.alias, VersionRow.number).join(VersionRow)
    for name, alias, number in session.execute(targets.where(listed).order_by(AliasRow.alias)):
        aliases[name][alias] = number
    return [
        RegisteredModel(
            name=name, n_versions=n_versions[name], aliases=aliases[name], latest=summaries[name]
        )
        for name in names
        if name in summaries and name in n_versions  # unless it was deleted just now
    ]


def _evaluations(session: Session, version: VersionRow) -> list[VersionEvaluation]:
    query = select(JobRow).filter_by(version_key=version.key, kind="evaluation", state="succeeded")
    jobs = session.scalars(query.options(undefer(JobRow.result)).order_by(JobRow.key))
    return [describe_evaluation(job) for job in jobs]


def describe_evaluation(job: JobRow) -> VersionEvaluation:
    return VersionEvaluation(
        job=job.id,
        dataset=job.request["dataset"],
        split=job.request.get("split"),
        per_speaker=job.request.get("per_speaker", False),
        finished_at=job.finished_at,
        result=job.result or {},
    )
