"""What the registry tells about models."""

from datetime import datetime

from pydantic import BaseModel, Field

from trellis_hmm.core.model.model import Summary
from trellis_hmm.core.registry.models.card import Provenance
from trellis_hmm.core.registry.models.refs import ref_of
from trellis_hmm.core.registry.storage.tables import Document, VersionRow


class VersionSummary(BaseModel):
    model: str = Field(description="The ref that always means this version.", examples=["digits@3"])
    name: str
    version: int
    aliases: list[str]
    tags: dict[str, str]
    parent: str | None = Field(description="The version in this registry that it continues.")
    job: str | None = Field(description="The job that trained it.")
    summary: Summary
    columns: list[str] | None = Field(None, description="The names of its features, if known.")
    created_at: datetime

    @staticmethod
    def from_row(row: VersionRow) -> "VersionSummary":
        return VersionSummary(
            model=ref_of(row.name, row.number),
            name=row.name,
            version=row.number,
            aliases=sorted(alias.alias for alias in row.aliases),
            tags=dict(sorted((tag.tag, tag.value) for tag in row.tags)),
            parent=row.parent,
            job=row.job_id,
            summary=Summary.model_validate(row.summary),
            columns=row.summary.get("columns"),
            created_at=row.created_at,
        )


class VersionEvaluation(BaseModel):
    job: str
    dataset: str
    split: str | None
    per_speaker: bool = Field(description="Each speaker's sequences were judged together.")
    finished_at: datetime | None
    result: Document


class Version(Provenance, VersionSummary):
    front_end: Document | None = Field(description="How it turns audio into frames.")
    evaluations: list[VersionEvaluation]


class RegisteredModel(BaseModel):
    name: str
    n_versions: int
    aliases: dict[str, int] = Field(description="The version that each alias points to.")
    latest: VersionSummary


class Lineage(BaseModel):
    model: str
    ancestors: list[str] = Field(description="The parent first. The last may have been deleted.")
    children: list[str]


class Registered(BaseModel):
    model: str = Field(examples=["digits@3"])
    warnings: list[str]
