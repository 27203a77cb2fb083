"""Models of unlabelled data are scored by how well they predict frames that they have not seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from trellis_hmm.core.answers.results import finite
from trellis_hmm.core.base.arrays import Floats, Values
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.missing import MISSING
from trellis_hmm.core.data.named import Named
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.emissions.families import FAMILIES
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.evaluation.evaluator import Candidate, Evaluator, Setting, Size
from trellis_hmm.core.evaluation.protocols import InTime
from trellis_hmm.core.evaluation.series.results import (
    LikelihoodComparison,
    LikelihoodEvaluation,
    LikelihoodResult,
)
from trellis_hmm.core.evaluation.series.states import MATCHED, right_frames
from trellis_hmm.core.evaluation.uncertainty import Interval, at_least_wilson, verdict
from trellis_hmm.core.hmm.aligner import align
from trellis_hmm.core.hmm.filtering import filtered
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.model.model import Model, Summary
from trellis_hmm.core.training.recipes.presets import RecipeSpec, expand

_STRETCHES = 10  # Fewer sequences than this are cut up, to give an interval something to go by.
_UNLIKE = (
    "some recipes give a column probabilities and others a density, which has no upper bound; "
    "their likelihoods compare fairly only for counts that spread over several values"
)


class Predictions(NamedTuple):
    totals: Floats  # (S, _STRETCHES) log-likelihoods of each test sequence's stretches
    lengths: Floats  # the same shape
    summary: Summary
    n_right: Floats  # the same shape: frames that the best path puts in their known state
    n_known: Floats
    is_matched: bool  # whether the model's states had to be paired with the data's


class _Mean(NamedTuple):
    value: float
    interval: Interval | None
    p_value: float  # of a true mean of 0


@dataclass(frozen=True)
class LikelihoodEvaluator(Evaluator[Predictions, LikelihoodEvaluation]):
    in_time: InTime | None = None  # Then a test sequence begins with what was trained on.

    truth = "frame"

    def truth_of(self, entry: Entry) -> str | None:
        return ""

    def check(self, specs: Sequence[RecipeSpec], kind: Kind, entries: Sequence[Entry]) -> None:
        if self.per_speaker or self.metric != "likelihood":
            raise InvalidInput("per_speaker and metric need sequences with a label; none has one")
        recipes = [expand(spec) for spec in specs]
        if len({(r.deltas, r.standardise, kind == "audio" and r.front_end) for r in recipes}) > 1:
            raise InvalidInput(
                "without labels, recipes are compared by likelihood, so they must see the same "
                "features; these differ in deltas, standardise or front_end"
            )

    def predict(
        self, model: Model, test: Corpus, from_audio: bool, monitor: Monitor
    ) -> Predictions:
        [hmm] = model.classes.values()
        sequences = model.features(test.with_speakers().sequences, from_audio)

        def stretches(index: int) -> list[tuple[float, int]]:
            monitor.report(index / len(test))
            surprise = filtered(hmm, sequences[index]).surprise
            return [(-s.sum(), len(s)) for s in np.array_split(self._tested(surprise), _STRETCHES)]

        found = np.array(parallel_map(stretches, range(len(test))))
        marks = self._mark_states(hmm, test.entries, sequences)
        return Predictions(found[..., 0].copy(), found[..., 1].copy(), model.summary, *marks)

    def _tested(self, by_frame: Values) -> Values:
        return by_frame[self.in_time.cut(len(by_frame)) if self.in_time else 0 :]

    def _mark_states(
        self, hmm: Hmm, entries: Sequence[Entry], sequences: Sequences
    ) -> tuple[Floats, Floats, bool]:
        n_right, n_known = np.zeros((2, len(entries), _STRETCHES))
        given = {i: entry.states for i, entry in enumerate(entries) if entry.states is not None}
        if not given:
            return n_right, n_known, False
        chosen = sequences.select(np.array(list(given)))
        paths = np.split(align(hmm, chosen).states, chosen.lengths.cumsum()[:-1])
        truths = [Named(names, self._tested(codes)) for names, codes in given.values()]
        marks, is_matched = right_frames(hmm, list(map(self._tested, paths)), truths)
        for index, is_right, truth in zip(given, marks, truths, strict=True):
            for counts, flags in ((n_right, is_right), (n_known, truth.codes != MISSING)):
                counts[index] = [part.sum() for part in np.array_split(flags, _STRETCHES)]
        return n_right, n_known, is_matched

    def score(
        self, candidates: Sequence[Candidate[Predictions]], setting: Setting
    ) -> LikelihoodEvaluation:
        digests = [entry.digest for test in setting.tests for entry in test]
        distinct, places = np.unique(digests, return_inverse=True)

        def by_unit(tables: list[Floats]) -> Floats:
            """A sequence that several repeats tested is still one unit."""
            sums = np.zeros((len(distinct), _STRETCHES))
            np.add.at(sums, places, np.concatenate(tables))
            return sums.ravel() if len(distinct) < _STRETCHES else sums.sum(axis=1)

        lengths = by_unit([fold.lengths for fold in candidates[0].answers])
        totals = {c.name: by_unit([fold.totals for fold in c.answers]) for c in candidates}
        are_unlike = len(_kinds_of_score(candidates)) > 1
        n_known = by_unit([fold.n_known for fold in candidates[0].answers])
        accuracies = {
            c.name: _mean(by_unit([fold.n_right for fold in c.answers]), n_known)
            for c in candidates
            if n_known.any()
        }
        comparisons = []
        for a, b in combinations((name for name in totals if totals[name].min() > -np.inf), 2):
            gap = _mean(totals[a] - totals[b], lengths)
            if gap.interval:
                comparisons.append(
                    LikelihoodComparison(
                        a=a,
                        b=b,
                        log_likelihood_difference=gap.value,
                        log_likelihood_interval=gap.interval,
                        p_value=gap.p_value,
                        verdict=verdict(
                            f"{a if gap.value > 0 else b} predicts better", gap.p_value
                        ),
                    )
                )
        return LikelihoodEvaluation(
            protocol=setting.protocol,
            n_sequences=setting.n_sequences,
            results=[
                _result(c, _mean(totals[c.name], lengths), accuracies.get(c.name))
                for c in candidates
            ],
            comparisons=comparisons,
            warnings=[*setting.warnings, _UNLIKE] if are_unlike else setting.warnings,
        )


def _kinds_of_score(candidates: Sequence[Candidate[Predictions]]) -> set[tuple[bool, ...]]:
    """For each candidate, which columns get a probability and not a density."""
    kinds = set()
    for summary in (candidate.answers[0].summary for candidate in candidates):
        names = summary.emissions.replace(",", " ").split()
        flags = [FAMILIES[name].takes_symbols or FAMILIES[name].support.is_whole for name in names]
        kinds.add(tuple(flags[:1] if len(set(flags)) == 1 else flags))
    return kinds


def _result(
    candidate: Candidate[Predictions], mean: _Mean, accuracy: _Mean | None
) -> LikelihoodResult:
    warnings, folds = candidate.training_warnings, candidate.answers
    if mean.value == -math.inf:
        warnings.append(
            "a test frame is impossible under the model; a pseudo_count allows unseen outcomes"
        )
    if any(fold.is_matched for fold in folds):
        warnings.append(MATCHED)
    n_known = int(sum(fold.n_known.sum() for fold in folds))
    bounds = None
    if accuracy and accuracy.interval:
        bounds = at_least_wilson(accuracy.interval, accuracy.value, n_known)
    return LikelihoodResult(
        recipe=candidate.name,
        log_likelihood_per_frame=finite(mean.value),
        log_likelihood_interval=mean.interval,
        n_frames=int(sum(fold.lengths.sum() for fold in folds)),
        frame_accuracy=accuracy.value if accuracy else None,
        frame_accuracy_interval=bounds,
        per_fold=[finite(float(fold.totals.sum() / fold.lengths.sum())) for fold in folds],
        size=Size.mean_of([fold.summary for fold in folds]),
        training_seconds=candidate.training_seconds,
        expanded=candidate.recipe,
        warnings=warnings,
    )


def _mean(totals: Floats, lengths: Floats) -> _Mean:
    """Per frame, with Student's interval for a ratio of sums over independent units."""
    value, n = float(totals.sum() / lengths.sum()), np.count_nonzero(lengths)
    if n < 2 or not math.isfinite(value):
        return _Mean(value, None, 1.0)
    error = math.hypot(*(totals - value * lengths)) * math.sqrt(n / (n - 1)) / lengths.sum()
    half = float(stdtrit(n - 1, 0.975) * error)
    p_value = float(2 * stdtr(n - 1, -abs(value) / error)) if error else float(value == 0)
    return _Mean(value, (value - half, value + half), p_value)
