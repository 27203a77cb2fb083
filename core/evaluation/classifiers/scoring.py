"""From predictions to figures."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from trellis_hmm.core.base.arrays import Bools, Floats, Ints
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.evaluation.classifiers.detection import Detection, detection
from trellis_hmm.core.evaluation.classifiers.predictions import Predictions
from trellis_hmm.core.evaluation.classifiers.results import (
    Comparison,
    Mistake,
    Result,
    SpeakerResult,
)
from trellis_hmm.core.evaluation.evaluator import MOST_MISTAKES, Candidate, Size
from trellis_hmm.core.evaluation.uncertainty import (
    Resampler,
    at_least_agresti_min,
    at_least_wilson,
    mcnemar,
    verdict,
)


class Scorecard:
    """The test sequences of every fold, in order, against which predictions are marked."""

    def __init__(self, folds: Sequence[Sequence[Entry]], seed: int) -> None:
        entries = [entry for fold in folds for entry in fold]
        self._items = [entry.description for entry in entries]
        self._folds = np.repeat(np.arange(len(folds)), [len(fold) for fold in folds])
        self._truth = _numbered([item.label for item in self._items])
        contents = _numbered([entry.digest for entry in entries])
        self._contents, self._seed = contents, seed
        self._is_tested_once = len(set(contents.tolist())) == len(contents)
        _, distinct = np.unique(contents, return_index=True)
        sizes = np.maximum(np.bincount(self._truth[distinct], minlength=self._truth.max() + 1), 1)
        # How many independent sequences each rate rests on; rare labels make it fewer for UAR.
        self._n_for_accuracy = float(sizes.sum())
        self._n_for_uar = float(len(sizes) ** 2 / (1 / sizes).sum())

        speakers = [item.speaker for item in self._items]
        # Where each label has one speaker, a new speaker is not what the model will meet.
        n_pairs = len(set(zip(speakers, self._truth.tolist(), strict=True)))
        by_speaker = None not in speakers and n_pairs > len(sizes)
        self.resampled: Literal["speakers", "sequences"] = "speakers" if by_speaker else "sequences"
        self.resampler = Resampler(
            self._truth, _numbered(speakers) if by_speaker else contents, seed
        )

    def result(self, candidate: Candidate[Predictions]) -> Result:
        folds, predicted = candidate.answers, _predicted(candidate)
        is_right, resampler = self._mark(candidate), self.resampler
        accuracy, uar = resampler.observed(is_right)
        draws = resampler.resampled(is_right)
        labels = sorted({str(item.label) for item in self._items})
        answers = sorted({*labels, *filter(None, predicted)})
        pairs = Counter(zip((item.label for item in self._items), predicted, strict=True))
        n_frames = sum(fold.n_frames for fold in folds)
        per_frame = sum(fold.log_likelihood for fold in folds) / max(n_frames, 1)
        warnings = candidate.training_warnings
        if n_impossible := predicted.count(None):
            warnings.append(
                f"{counted(n_impossible, 'test sequence')} fit no label's model; they count as "
                "wrong, and are not in the confusion matrix"
            )
        return Result(
            recipe=candidate.name,
            accuracy=accuracy,
            accuracy_interval=at_least_wilson(
                resampler.interval(draws.accuracy), accuracy, self._n_for_accuracy
            ),
            uar=uar,
            uar_interval=at_least_wilson(resampler.interval(draws.uar), uar, self._n_for_uar),
            recalls=dict(zip(labels, _means(is_right, self._truth).tolist(), strict=True)),
            confusion={true: {said: pairs[true, said] for said in answers} for true in labels},
            n_tests=len(is_right),
            log_likelihood_per_frame=per_frame if n_frames and np.isfinite(per_frame) else None,
            per_fold=_means(is_right, self._folds).tolist(),
            per_speaker=self._per_speaker(is_right),
            misclassified=[
                Mistake(
                    id=self._items[index].id,
                    label=str(self._items[index].label),
                    predicted=predicted[index],
                    speaker=self._items[index].speaker,
                    fold=int(self._folds[index]),
                )
                for index in np.flatnonzero(~is_right)[:MOST_MISTAKES]
            ],
            size=Size.mean_of([fold.summary for fold in folds]),
            training_seconds=candidate.training_seconds,
            verification=self._detection(folds),
            expanded=candidate.recipe,
            warnings=warnings,
        )

    def compare(self, a: Candidate[Predictions], b: Candidate[Predictions]) -> Comparison:
        marks, resampler = (self._mark(a), self._mark(b)), self.resampler
        accuracy, uar = np.subtract(
            resampler.observed(marks[0]), resampler.observed(marks[1])
        ).tolist()
        draws_a, draws_b = map(resampler.resampled, marks)
        disagreement, balanced_disagreement = resampler.observed(marks[0] != marks[1])
        exact = mcnemar(*marks) if self._is_tested_once else None
        if exact is not None and self.resampled == "sequences":
            p_value, is_mcnemar = exact.p_value, True
        else:
            p_value, is_mcnemar = resampler.permutation_p_value(*marks), False
        better = a.name if accuracy > 0 else b.name
        return Comparison(
            a=a.name,
            b=b.name,
            accuracy_difference=accuracy,
            accuracy_interval=at_least_agresti_min(
                resampler.interval(draws_a.accuracy - draws_b.accuracy),
                accuracy,
                disagreement,
                self._n_for_accuracy,
            ),
            uar_difference=uar,
            uar_interval=at_least_agresti_min(
                resampler.interval(draws_a.uar - draws_b.uar),
                uar,
                balanced_disagreement,
                self._n_for_uar,
            ),
            p_value=p_value,
            test="mcnemar" if is_mcnemar else "permutation",
            mcnemar=exact,
            verdict=verdict(f"{better} is more accurate", p_value),
        )

    def _detection(self, folds: Sequence[Predictions]) -> Detection | None:
        truths, scores, is_true, units = np.array([item.label for item in self._items]), [], [], []
        for number, fold in enumerate(folds):
            if fold.claims is None:
                return None
            in_fold, labels = self._folds == number, fold.summary.labels
            scores.append(fold.claims.ravel())
            is_true.append((truths[in_fold, None] == np.array(labels)).ravel())
            units.append(self._contents[in_fold].repeat(len(labels)))
        return detection(
            np.concatenate(scores), np.concatenate(is_true), np.concatenate(units), self._seed
        )

    def _mark(self, candidate: Candidate[Predictions]) -> Bools:
        pairs = zip(self._items, _predicted(candidate), strict=True)
        return np.array([item.label == said for item, said in pairs])

    def _per_speaker(self, is_right: Bools) -> dict[str, SpeakerResult]:
        members: dict[str, list[int]] = {}
        for index, item in enumerate(self._items):
            if item.speaker is not None:
                members.setdefault(item.speaker, []).append(index)
        return {
            speaker: SpeakerResult(
                n_tests=len(rows),
                accuracy=float(is_right[rows].mean()),
                uar=float(_means(is_right[rows], self._truth[rows]).mean()),
            )
            for speaker, rows in sorted(members.items())
        }


def _predicted(candidate: Candidate[Predictions]) -> list[str | None]:
    return [label for fold in candidate.answers for label in fold.labels]


def _numbered(names: Sequence[str | None]) -> Ints:
    """Each name's rank among the distinct names, sorted as text."""
    ranks = {name: rank for rank, name in enumerate(sorted(set(names), key=str))}
    return np.array([ranks[name] for name in names])


def _means(values: Bools, groups: Ints) -> Floats:
    """The mean within each group that occurs."""
    sizes = np.bincount(groups)
    means: Floats = np.bincount(groups, values)[sizes > 0] / sizes[sizes > 0]
    return means
