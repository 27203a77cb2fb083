"""What an evaluation of recognisers reports, and how it is worked out from what they heard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.arrays import Floats
from trellis_hmm.core.connected.vocabulary import transcript_of
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.evaluation.protocols import Protocol
from trellis_hmm.core.evaluation.results import Interval, Size
from trellis_hmm.core.evaluation.uncertainty import at_least_wilson
from trellis_hmm.core.evaluation.word_errors import count_errors, matched_pairs, rate_interval
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Summary

_MOST_MISTAKES = 1000


class Misheard(BaseModel):
    id: str
    transcript: str
    recognized: str


class WordResult(BaseModel):
    recipe: str = Field(description="The recipe's name, or the model's ref.")
    wer: float = Field(description="Word error rate: the three kinds of error over `n_words`.")
    wer_interval: Interval = Field(description="95%.")
    substitutions: int
    deletions: int
    insertions: int
    n_words: int = Field(description="In the transcripts; repeats count a sequence several times.")
    accuracy: float = Field(description="The share of sequences without any error.")
    per_fold: list[float] = Field(description="The word error rate of each fold or repeat.")
    per_speaker: dict[str, float] = Field(description="And of each speaker.")
    misrecognized: list[Misheard] = Field(description="The first 1,000.")
    size: Size
    training_seconds: float | None = Field(description="The mean for one fold, without features.")
    warnings: list[str]


class WordComparison(BaseModel):
    """Two recipes on the same test sequences. Differences are a − b."""

    a: str
    b: str
    wer_difference: float
    wer_interval: Interval
    p_value: float = Field(description="Two-sided; takes sequences for independent.")
    test: Literal["matched-pairs"] = "matched-pairs"
    verdict: str


class WordEvaluation(BaseModel):
    protocol: Protocol | None = Field(description="Null for a registered model.")
    metric: Metric
    n_sequences: int
    results: list[WordResult]
    comparisons: list[WordComparison]
    warnings: list[str]


class Hearing(NamedTuple):
    """What one recogniser made of one fold's test sequences."""

    words: list[list[str]]
    summary: Summary
    seconds: float | None
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class WordScores:
    name: str
    tests: Sequence[Sequence[Entry]]  # by fold
    hearings: Sequence[Hearing]

    def result(self) -> WordResult:
        errors, n_words = self._counts[:, :3].sum(axis=1), self._counts[:, 3]
        substitutions, deletions, insertions, total = self._counts.sum(axis=0).tolist()
        wer, (own_errors, own_words) = errors.sum() / total, self._by_sequence
        low, high = rate_interval(own_errors, own_words)
        floor = at_least_wilson((low, high), min(wer, 1.0), own_words.sum())
        folds = np.arange(len(self.tests)).repeat(list(map(len, self.tests)))
        speakers = np.array([entry.description.speaker or "" for entry, _ in self._pairs])
        seconds = [own.seconds for own in self.hearings if own.seconds is not None]
        sizes = [own.summary.model_dump(include=set(Size.model_fields)) for own in self.hearings]
        return WordResult(
            recipe=self.name,
            wer=wer,
            wer_interval=(floor[0], max(high, floor[1])),
            substitutions=substitutions,
            deletions=deletions,
            insertions=insertions,
            n_words=total,
            accuracy=np.mean(errors == 0),
            per_fold=(np.bincount(folds, errors) / np.bincount(folds, n_words)).tolist(),
            per_speaker={
                name: errors[speakers == name].sum() / n_words[speakers == name].sum()
                for name in sorted(set(speakers.tolist()) - {""})
            },
            misrecognized=[
                Misheard(id=e.description.id, transcript=transcript_of(e), recognized=" ".join(own))
                for e, own in (self._pairs[i] for i in np.flatnonzero(errors)[:_MOST_MISTAKES])
            ],
            size=Size(**{key: np.mean([own[key] for own in sizes]) for key in Size.model_fields}),
            training_seconds=np.mean(seconds) if seconds else None,
            warnings=[warning for own in self.hearings for warning in own.warnings],
        )

    def compare(self, other: "WordScores") -> WordComparison:
        (errors, n_words), (rival, _) = self._by_sequence, other._by_sequence
        difference, p_value = (errors - rival).sum() / n_words.sum(), matched_pairs(errors, rival)
        better = self.name if difference < 0 else other.name
        return WordComparison(
            a=self.name,
            b=other.name,
            wer_difference=difference,
            wer_interval=rate_interval(errors - rival, n_words),
            p_value=p_value,
            verdict=f"{better} makes fewer errors" if p_value < 0.05 else "no clear difference",
        )

    @cached_property
    def _pairs(self) -> list[tuple[Entry, list[str]]]:
        folds = zip(self.tests, self.hearings, strict=True)
        return [pair for test, own in folds for pair in zip(test, own.words, strict=True)]

    @cached_property
    def _counts(self) -> Floats:
        """(tests, 4) the three kinds of error, and the words of the transcript."""
        pairs = [(transcript_of(entry).split(), heard) for entry, heard in self._pairs]
        return np.array([(*count_errors(said, heard), len(said)) for said, heard in pairs], float)

    @cached_property
    def _by_sequence(self) -> tuple[Floats, Floats]:
        """Mean errors and words of each distinct sequence: testing one again is no new evidence."""
        _, same = np.unique([entry.digest for entry, _ in self._pairs], return_inverse=True)
        errors, n_words, times = (
            self._counts[:, :3].sum(axis=1),
            self._counts[:, 3],
            np.bincount(same),
        )
        return np.bincount(same, errors) / times, np.bincount(same, n_words) / times
