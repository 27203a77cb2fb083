"""The SQL tables. Only the migrations create or alter them."""

from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

from trellis_hmm.core.data.examples import Kind

JobKind = Literal["training", "evaluation", "timeline", "alignment"]
JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE_STATES: tuple[JobState, ...] = ("queued", "running")

KeyScope = Literal["read", "write", "admin"]

Document = dict[str, Any]

# Without this SQLite gives a deleted row's key to the next one, which would confuse snapshots.
_KEYS_ONLY_GROW = {"sqlite_autoincrement": True}


def now() -> datetime:
    return datetime.now(UTC)


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite would drop the zone, and PostgreSQL would use the session's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class Row(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        int: BigInteger().with_variant(Integer, "sqlite"),
        float: Double,
        str: Text,
        datetime: Moment,
        Document: JSON(none_as_null=True),
        Kind: Text,
        JobKind: Text,
        JobState: Text,
        KeyScope: Text,
    }


class DatasetRow(Row):
    __tablename__ = "datasets"
    __table_args__ = _KEYS_ONLY_GROW

    key: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    description: Mapped[str]
    folder: Mapped[str]  # in the blob store
    kind: Mapped[Kind | None]
    dimension: Mapped[int | None]
    columns: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    alphabet: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    state_names: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    n_received: Mapped[int] = mapped_column(default=0)  # numbers the sequences that have no id
    created_at: Mapped[datetime] = mapped_column(default=now)


class SequenceRow(Row):
    __tablename__ = "sequences"
    __table_args__ = (
        UniqueConstraint("dataset_key", "id"),
        Index(None, "dataset_key", "key"),
        Index(None, "dataset_key", "digest"),
        Index(None, "dataset_key", "samples_digest"),
        Index(None, "dataset_key", "label"),
        _KEYS_ONLY_GROW,
    )

    key: Mapped[int] = mapped_column(primary_key=True)
    dataset_key: Mapped[int] = mapped_column(ForeignKey("datasets.key", ondelete="CASCADE"))
    id: Mapped[str]
    label: Mapped[str | None]
    speaker: Mapped[str | None]
    split: Mapped[str | None]
    transcript: Mapped[str | None]
    weight: Mapped[float]
    length: Mapped[int | None]
    seconds: Mapped[float | None]
    sample_rate: Mapped[int | None]
    pack: Mapped[str]
    offset: Mapped[int]
    size: Mapped[int]
    digest: Mapped[str]
    times_size: Mapped[int | None]  # they follow the content in the pack
    times_digest: Mapped[str | None]
    samples_digest: Mapped[str | None]  # of a recording's decoded samples
    alphabet: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))
    state_names: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))


class ModelRow(Row):
    """Outlives its versions, so that a version number is never given out twice."""

    __tablename__ = "models"

    key: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    last_number: Mapped[int]


class VersionRow(Row):
    __tablename__ = "versions"
    __table_args__ = (UniqueConstraint("name", "number"), _KEYS_ONLY_GROW)

    key: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(ForeignKey("models.name"))
    number: Mapped[int]
    parent: Mapped[str | None] = mapped_column(index=True)  # a ref; it outlives that version
    job_id: Mapped[str | None]
    blob: Mapped[str]
    size: Mapped[int]
    digest: Mapped[str]
    summary: Mapped[Document]
    card: Mapped[Document] = mapped_column(deferred=True)
    created_at: Mapped[datetime] = mapped_column(default=now)

    aliases: Mapped[list["AliasRow"]] = relationship(lazy="selectin", viewonly=True)
    tags: Mapped[list["TagRow"]] = relationship(lazy="selectin", viewonly=True)


class AliasRow(Row):
    __tablename__ = "aliases"

    name: Mapped[str] = mapped_column(primary_key=True)
    alias: Mapped[str] = mapped_column(primary_key=True)
    version_key: Mapped[int] = mapped_column(
        ForeignKey("versions.key", ondelete="CASCADE"), index=True
    )


class TagRow(Row):
    __tablename__ = "tags"

    version_key: Mapped[int] = mapped_column(
        ForeignKey("versions.key", ondelete="CASCADE"), primary_key=True
    )
    tag: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str]


class LanguageRow(Row):
    """A lexicon or a language model."""

    __tablename__ = "language_files"
    __table_args__ = (UniqueConstraint("kind", "name", "digest"), _KEYS_ONLY_GROW)

    key: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[str]
    name: Mapped[str]
    digest: Mapped[str]
    blob: Mapped[str]
    size: Mapped[int]
    text_format: Mapped[int]
    summary: Mapped[Document]
    uploaded_at: Mapped[datetime] = mapped_column(default=now)


class JobRow(Row):
    __tablename__ = "jobs"
    __table_args__ = _KEYS_ONLY_GROW

    key: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[JobKind]
    request: Mapped[Document]
    request_format: Mapped[int]
    dataset_key: Mapped[int | None] = mapped_column(
        ForeignKey("datasets.key", ondelete="SET NULL"), index=True
    )
    last_sequence_key: Mapped[int | None]  # the snapshot: later uploads have higher keys
    recording_digest: Mapped[str | None]  # a timeline has this instead of a data set
    is_cleared: Mapped[bool] = mapped_column(default=False, index=True)  # its blobs are gone
    version_key: Mapped[int | None] = mapped_column(  # the base, or the model in use
        ForeignKey("versions.key", ondelete="SET NULL"), index=True
    )
    state: Mapped[JobState] = mapped_column(default="queued", index=True)
    attempt: Mapped[int] = mapped_column(default=0)
    mishaps: Mapped[int] = mapped_column(default=0)  # attempts lost to a crash or an outage
    worker: Mapped[str | None]
    progress: Mapped[float] = mapped_column(default=0.0)
    stage: Mapped[str | None]
    error: Mapped[str | None]
    result: Mapped[Document | None] = mapped_column(deferred=True)
    curves: Mapped[Document | None] = mapped_column(deferred=True)  # until there is a result
    created_at: Mapped[datetime] = mapped_column(default=now)
    announced_at: Mapped[datetime | None]
    started_at: Mapped[datetime | None]
    heartbeat_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]


class JobLanguageRow(Row):
    """A lexicon or a language model that a job's recipes name."""

    __tablename__ = "job_language_files"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    file_key: Mapped[int] = mapped_column(
        ForeignKey("language_files.key", ondelete="CASCADE"), primary_key=True, index=True
    )


class TextGridRow(Row):
    """One of the files of an alignment job."""

    __tablename__ = "job_textgrids"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    path: Mapped[str]
    seconds: Mapped[float | None]
    tiers: Mapped[Document]  # by name, each a list of [start, end, text]


class PartRow(Row):
    """One task in the latest round of a job that is spread. It is claimed just as a job is."""

    __tablename__ = "job_parts"

    id: Mapped[str] = mapped_column(primary_key=True)
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), index=True)
    assignment: Mapped[Document]
    state: Mapped[JobState] = mapped_column(default="queued")
    attempt: Mapped[int] = mapped_column(default=0)
    mishaps: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str | None]
    progress: Mapped[float] = mapped_column(default=0.0)
    error: Mapped[str | None]
    announced_at: Mapped[datetime | None]
    heartbeat_at: Mapped[datetime | None]


class WorkerRow(Row):
    __tablename__ = "workers"

    name: Mapped[str] = mapped_column(primary_key=True)
    slots: Mapped[int]
    seen_at: Mapped[datetime]


class KeyRow(Row):
    __tablename__ = "api_keys"

    name: Mapped[str] = mapped_column(primary_key=True)
    scope: Mapped[KeyScope]
    digest: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    revoked_at: Mapped[datetime | None]


class IdempotencyKeyRow(Row):
    """The answer to a request that came with an idempotency key."""

    __tablename__ = "receipts"

    caller: Mapped[str] = mapped_column(primary_key=True)  # an API key's name, or empty
    id: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    answer: Mapped[Document | None]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)


class InstallationRow(Row):
    """One row, whose id the blob store also holds."""

    __tablename__ = "installation"

    key: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str]
