"""From the words that were heard to figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.evaluation.evaluator import MOST_MISTAKES, Candidate, Size
from trellis_hmm.core.evaluation.recognisers.results import (
    Misheard,
    SpeakerWords,
    WordComparison,
    WordResult,
)
from trellis_hmm.core.evaluation.uncertainty import (
    at_least_wilson,
    matched_pairs,
    rate_interval,
    verdict,
)
from trellis_hmm.core.model.model import Summary
from trellis_hmm.core.speech.spelling import plain_words
from trellis_hmm.core.speech.word_errors import count_errors
from trellis_hmm.core.training.vocabulary import transcript_of


class Hypotheses(NamedTuple):
    """What one recogniser made of one fold's test sequences."""

    words: list[list[str]]
    said: list[list[str]]  # the transcripts' words, as its lexicon divides them
    summary: Summary
    unknown: list[str]  # words of the transcripts that it could never hear


@dataclass(frozen=True, eq=False)
class WordScores:
    candidate: Candidate[Hypotheses]
    tests: Sequence[Sequence[Entry]]  # by fold

    def result(self) -> WordResult:
        errors, n_words = self._counts[:, :3].sum(axis=1), self._counts[:, 3]
        substitutions, deletions, insertions, total = self._counts.sum(axis=0).tolist()
        wer, (own_errors, own_words) = errors.sum() / total, self._by_sequence
        low, high = rate_interval(own_errors, own_words)
        floor = at_least_wilson((low, high), min(wer, 1.0), own_words.sum())
        folds = np.arange(len(self.tests)).repeat(list(map(len, self.tests)))
        speakers = np.array([entry.description.speaker or "" for entry, _ in self._pairs])
        return WordResult(
            recipe=self.candidate.name,
            wer=wer,
            wer_interval=(floor[0], max(high, floor[1])),
            substitutions=substitutions,
            deletions=deletions,
            insertions=insertions,
            n_words=total,
            accuracy=np.mean(errors == 0),
            per_fold=(np.bincount(folds, errors) / np.bincount(folds, n_words)).tolist(),
            per_speaker={
                name: SpeakerWords(n_words=n, wer=errors[speakers == name].sum() / n)
                for name in sorted(set(speakers.tolist()) - {""})
                if (n := n_words[speakers == name].sum())
            },
            misrecognized=[
                Misheard(
                    id=e.description.id,
                    transcript=transcript_of(e),
                    recognized=" ".join(hypothesis),
                )
                for e, hypothesis in (
                    self._pairs[i] for i in np.flatnonzero(errors)[:MOST_MISTAKES]
                )
            ],
            size=Size.mean_of([hypothesis.summary for hypothesis in self.candidate.answers]),
            training_seconds=self.candidate.training_seconds,
            expanded=self.candidate.recipe,
            warnings=self.candidate.training_warnings,
        )

    def compare(self, other: "WordScores") -> WordComparison:
        (errors, n_words), (rival, _) = self._by_sequence, other._by_sequence
        difference, p_value = (errors - rival).sum() / n_words.sum(), matched_pairs(errors, rival)
        better = self.candidate.name if difference < 0 else other.candidate.name
        return WordComparison(
            a=self.candidate.name,
            b=other.candidate.name,
            wer_difference=difference,
            wer_interval=rate_interval(errors - rival, n_words),
            p_value=p_value,
            verdict=verdict(f"{better} makes fewer errors", p_value),
        )

    @cached_property
    def _pairs(self) -> list[tuple[Entry, list[str]]]:
        folds = zip(self.tests, self.candidate.answers, strict=True)
        return [
            pair for test, hypothesis in folds for pair in zip(test, hypothesis.words, strict=True)
        ]

    @cached_property
    def _counts(self) -> Floats:
        """(tests, 4) the three kinds of error, and the words of the transcript."""
        pairs = [
            [plain_words(" ".join(words)) for words in pair]
            for fold in self.candidate.answers
            for pair in zip(fold.said, fold.words, strict=True)
        ]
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
