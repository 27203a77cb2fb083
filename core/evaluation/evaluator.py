"""What differs between evaluating classifiers and evaluating recognisers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import ClassVar, Generic, NamedTuple, TypeVar

from pydantic import BaseModel

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.evaluation.protocols import Protocol
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model, Summary
from trellis_hmm.core.training.recipes.presets import RecipeSpec
from trellis_hmm.core.training.recipes.recipe import Recipe

MOST_MISTAKES = 1000
_MOST_TRAINING_WARNINGS = 20

Answers = TypeVar("Answers")
Report = TypeVar("Report", bound=BaseModel)


class Size(BaseModel):
    """Over all labels; the mean of the folds' models."""

    n_states: float
    n_gaussians: float
    n_parameters: float

    @classmethod
    def mean_of(cls, summaries: Sequence[Summary]) -> "Size":
        return cls(**{key: fmean(getattr(s, key) for s in summaries) for key in cls.model_fields})


class FoldRun(NamedTuple, Generic[Answers]):
    """One model on one fold's test sequences."""

    answers: Answers
    training_seconds: float | None
    training_warnings: list[str]


class Candidate(NamedTuple, Generic[Answers]):
    """A recipe or a registered model, with a run for each fold."""

    name: str
    recipe: Recipe | None
    runs: list[FoldRun[Answers]]

    @classmethod
    def finished(cls, name: str, answers: Sequence[Answers]) -> "Candidate[Answers]":
        """For models that were trained elsewhere."""
        return cls(name, None, [FoldRun(fold, None, []) for fold in answers])

    @property
    def answers(self) -> list[Answers]:
        return [run.answers for run in self.runs]

    @property
    def training_seconds(self) -> float | None:
        """The mean for one fold."""
        known = [t.training_seconds for t in self.runs if t.training_seconds is not None]
        return fmean(known) if known else None

    @property
    def training_warnings(self) -> list[str]:
        return [
            f"fold {number}: {warning}"
            for number, run in enumerate(self.runs, 1)
            for warning in run.training_warnings
        ][:_MOST_TRAINING_WARNINGS]


class Setting(NamedTuple):
    """What all the candidates had in common."""

    protocol: Protocol | None
    tests: Sequence[Sequence[Entry]]  # by fold
    n_sequences: int
    seed: int
    warnings: list[str]


@dataclass(frozen=True)
class Evaluator(ABC, Generic[Answers, Report]):
    metric: Metric
    per_speaker: bool

    truth: ClassVar[str]  # what a sequence needs in order to take part

    @abstractmethod
    def truth_of(self, entry: Entry) -> str | None: ...

    @abstractmethod
    def check(self, specs: Sequence[RecipeSpec], kind: Kind, entries: Sequence[Entry]) -> None:
        """Refuse options or data that this kind of evaluation cannot work with."""

    @abstractmethod
    def predict(self, model: Model, test: Corpus, from_audio: bool, monitor: Monitor) -> Answers:
        """`from_audio` says that the sequences are the output of the model's front end."""

    @abstractmethod
    def score(self, candidates: Sequence[Candidate[Answers]], setting: Setting) -> Report: ...
