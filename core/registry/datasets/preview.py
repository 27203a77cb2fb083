"""What a dry run answers: what an upload would store, how it was read, and what is wrong."""

from collections import Counter
from collections.abc import Iterable, Sequence

from pydantic import BaseModel, Field

from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.named import union
from trellis_hmm.core.formats.reading.options import Guesses
from trellis_hmm.core.formats.reading.roles import ColumnRoles
from trellis_hmm.core.registry.datasets.packs import Packed
from trellis_hmm.core.registry.datasets.records import SequenceSummary

MOST_LISTED = 10_000

_MOST_TABLES = 100


class TableRoles(BaseModel):
    """Tables whose columns were read alike."""

    file: str = Field(description="The first of them.")
    n_files: int
    header: list[str] = Field(description="Every column, with a role or not.")
    roles: ColumnRoles = Field(description="As `columns` takes them.")


class Preview(BaseModel):
    """Nothing was stored. The counts leave out whatever has a problem."""

    problems: list[str] = Field(description="Any one refuses the upload. The first 10,000.")
    warnings: list[str]
    dataset_exists: bool = Field(description="If not, it must be created before the upload.")
    kind: Kind | None
    dimension: int | None
    columns: list[str] | None
    alphabet: list[str] | None = None
    state_names: list[str] | None = None
    n_sequences: int
    n_transcripts: int
    labels: dict[str, int] = Field(description="The number of sequences with each label.")
    speakers: dict[str, int]
    splits: dict[str, int]
    n_frames: int | None = Field(description="Frames or symbols in all; null for audio.")
    n_missing: int = Field(0, description="Missing values in all.")
    seconds: float | None = Field(description="Audio in all.")
    layouts: list[str] = Field([], description="The corpus layouts that were recognised.")
    tables: list[TableRoles] = Field(
        [], description="The first 100 ways in which tables were read."
    )
    sequences: list[SequenceSummary] = Field(description="The first 10,000.")


def describe_items(items: Sequence[Packed]) -> dict[str, object]:
    """The fields of a preview that follow from its sequences."""
    descriptions = [item.description for item in items]
    return {
        "n_sequences": len(items),
        "alphabet": union(item.alphabet for item in items),
        "state_names": union(item.state_names for item in items),
        "n_transcripts": sum(about.transcript is not None for about in descriptions),
        "labels": _tally(about.label for about in descriptions),
        "speakers": _tally(about.speaker for about in descriptions),
        "splits": _tally(about.split for about in descriptions),
        "n_frames": sum(item.length or 0 for item in items) or None,
        "n_missing": sum(item.n_missing for item in items),
        "seconds": sum(item.seconds or 0 for item in items) or None,
        "sequences": [item.to_row() for item in items[:MOST_LISTED]],
    }


def describe_tables(guesses: Guesses) -> list[TableRoles]:
    alike: dict[tuple[str, ...], TableRoles] = {}
    for where, header in guesses.headers.items():
        roles = guesses.columns.get(where, ColumnRoles())  # none, if it was refused before that
        first = TableRoles(file=where, n_files=0, header=header, roles=roles)
        alike.setdefault((roles.model_dump_json(), *header), first).n_files += 1
    return list(alike.values())[:_MOST_TABLES]


def _tally(values: Iterable[str | None]) -> dict[str, int]:
    return dict(sorted(Counter(filter(None, values)).items()))
