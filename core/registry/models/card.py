"""Where a model version came from. The card travels inside the version's bundle."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from trellis_hmm.core.data.examples import Description
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.registry.storage.tables import Document


class TrainingData(BaseModel):
    dataset: str
    split: str | None
    n_sequences: int
    fingerprint: str = Field(description="Equal for the same sequences and descriptions.")


class Provenance(BaseModel):
    """Recipe and history are kept as they were written, whatever later releases accept."""

    origin: Literal["trained", "imported"]
    description: str | None = Field(None, description="What it is for, its data and its limits.")
    made_with: str = Field(
        default_factory=lambda: f"trellis-hmm {version('trellis-hmm')}",
        description="The release that made the model.",
    )
    recipe: Document | None = Field(None, description="As it was run, with every default.")
    seed: int | None = None
    data: TrainingData | None = None
    base: str | None = Field(None, description="What it continued, where it was trained.")
    history: list[Document] = []
    stops: list[Document] = Field([], description="Why each step ended.")
    selection: list[Document] = Field([], description="The numbers of states that were tried.")
    warnings: list[str] = []
    seconds: float | None = Field(None, description="Training time.")


class Seen(NamedTuple):
    digest: str
    speaker: str | None


class Card(Provenance):
    card_format: Literal[1] = 1
    trained_on: list[Seen] = []  # by this version and its ancestors; each under all its digests

    @classmethod
    def of_import(cls, document: Mapping[str, Any], warnings: list[str]) -> "Card":
        """Keep what an uploaded card says about the model's past, if it can be read."""
        try:
            card = cls.model_validate_json(json.dumps({**document, "origin": "imported"}))
        except (ValidationError, RecursionError):
            warnings.append("The model's card could not be read, so its history was left out.")
            card = cls(origin="imported")
        card.warnings += warnings
        return card

    @property
    def training_entries(self) -> list[Entry]:
        """What an evaluation needs in order to notice that it is testing on training data."""
        return [Entry(Description(s.digest, speaker=s.speaker), s.digest) for s in self.trained_on]
