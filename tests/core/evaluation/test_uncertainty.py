"""Intervals and paired tests, against SciPy and against simulations with a known answer."""

import numpy as np
import pytest
from scipy import stats
from support.random_models import random_model

from trellis_hmm.core.data.examples import Description
from trellis_hmm.core.data.source import Entry
from trellis_hmm.core.evaluation.classifiers.predictions import Predictions
from trellis_hmm.core.evaluation.classifiers.scoring import Scorecard
from trellis_hmm.core.evaluation.evaluator import Candidate
from trellis_hmm.core.evaluation.uncertainty import Resampler, at_least_wilson, mcnemar

SUMMARY = random_model().summary


def entries(labels, speakers):
    pairs = enumerate(zip(labels, speakers, strict=True))
    return [Entry(Description(f"s{i}", label, speaker), f"d{i}") for i, (label, speaker) in pairs]


def answers(tested, is_right, name="x"):
    said = [e.description.label if ok else "?" for e, ok in zip(tested, is_right, strict=True)]
    return Candidate.finished(name, [Predictions(said, SUMMARY)])


def ten_speakers():
    return entries("ab" * 100, [str(i // 20) for i in range(200)])


def covers(interval, truth):
    return interval[0] <= truth <= interval[1]


@pytest.mark.parametrize(("right", "n"), [(0, 10), (7, 20), (299, 300), (300, 300)])
def test_wilson_agrees_with_scipy(right, n):
    expected = stats.binomtest(right, n).proportion_ci(method="wilson")
    assert at_least_wilson((right / n,) * 2, right / n, n) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("only_a", "only_b"), [(1, 0), (9, 2), (5, 5), (30, 55)])
def test_mcnemar_agrees_with_scipy(only_a, only_b):
    a = np.array([True] * only_a + [False] * only_b + [True, False])
    b = np.array([False] * only_a + [True] * only_b + [True, False])
    assert mcnemar(a, b).p_value == pytest.approx(stats.binomtest(only_a, only_a + only_b).pvalue)


@pytest.mark.parametrize("n_units", [9, 40])
def test_the_permutation_test_agrees_with_scipy(n_units):
    random = np.random.default_rng(0)
    a, b = random.random((2, n_units, 10)) < [[[0.7]], [[0.62]]]
    resampler = Resampler(np.zeros(a.size, int), np.arange(n_units).repeat(10), seed=0)
    expected = stats.permutation_test(
        ((a.sum(axis=1) - b.sum(axis=1)),), np.sum, permutation_type="samples", rng=random
    )
    found = resampler.permutation_p_value(a.ravel(), b.ravel())
    assert found == pytest.approx(expected.pvalue, abs=1e-9 if n_units < 14 else 0.02)


def test_intervals_cover_the_truth_when_speakers_differ():
    random, tested = np.random.default_rng(0), ten_speakers()
    card = Scorecard([tested], seed=0)
    results = [
        card.result(answers(tested, random.random(200) < random.beta(4, 2, 10).repeat(20)))
        for _ in range(120)
    ]
    assert 0.89 < np.mean([covers(r.accuracy_interval, 4 / 6) for r in results]) < 1
    assert 0.89 < np.mean([covers(r.uar_interval, 4 / 6) for r in results]) < 1


def test_paired_intervals_and_tests_keep_their_level():
    random, tested = np.random.default_rng(0), ten_speakers()
    card = Scorecard([tested], seed=0)

    def compare():
        leaning = random.normal(0, 0.1, 10).repeat(20)  # Each speaker suits one of two equals.
        marks = (random.random(200) < 0.7 + sign * leaning for sign in (1, -1))
        return card.compare(*(answers(tested, is_right) for is_right in marks))

    comparisons = [compare() for _ in range(100)]
    assert np.mean([covers(c.accuracy_interval, 0) for c in comparisons]) > 0.89
    assert np.mean([c.p_value < 0.05 for c in comparisons]) < 0.09
    assert np.mean([c.mcnemar.p_value < 0.05 for c in comparisons]) > 0.12


def test_a_clear_winner_is_named():
    tested = ten_speakers()
    good, poor = answers(tested, [True] * 200, "good"), answers(tested, np.arange(200) % 4, "poor")
    comparison = Scorecard([tested], seed=0).compare(poor, good)
    assert comparison.accuracy_difference == -0.25 and comparison.accuracy_interval[1] < 0
    assert comparison.p_value == 2 / 2**10
    assert comparison.verdict.startswith("good is more accurate")


def test_a_perfect_score_and_a_perfect_tie_still_have_width():
    tested = entries("ab" * 10, [None] * 20)
    card, perfect = Scorecard([tested], seed=0), answers(tested, [True] * 20)
    assert card.result(perfect).accuracy_interval == pytest.approx((0.839, 1), abs=1e-3)
    tie = card.compare(perfect, perfect)
    assert tie.accuracy_interval[0] < -0.05 and tie.accuracy_interval[1] > 0.05
    assert (tie.test, tie.p_value) == ("mcnemar", 1)


def test_repeats_of_the_same_sequences_add_no_certainty():
    tested, is_right = entries("ab" * 20, [None] * 40), list(np.arange(40) % 5 > 0)
    once = Scorecard([tested], seed=0).result(answers(tested, is_right))
    often = Scorecard([tested] * 9, seed=0).result(answers(tested * 9, is_right * 9))
    assert often.accuracy_interval == pytest.approx(once.accuracy_interval)


@pytest.mark.parametrize(
    ("labels", "speakers", "resampled"),
    [
        ("abab", "1122", "speakers"),
        ("aabb", "1234", "speakers"),
        ("aabb", "1122", "sequences"),
        ("aabb", "1111", "sequences"),
        ("abab", ["1", "1", "2", None], "sequences"),
    ],
)
def test_speakers_are_resampled_unless_they_are_the_labels(labels, speakers, resampled):
    assert Scorecard([entries(labels, speakers)], seed=0).resampled == resampled


def test_the_figures_of_a_worked_example():
    tested = entries("aaab" * 2, "11112222")
    folds = [*"aabb"], ["a", "a", None, "a"]
    said = Candidate.finished("x", [Predictions(labels, SUMMARY) for labels in folds])
    result = Scorecard([tested[:4], tested[4:]], seed=0).result(said)
    assert (result.accuracy, result.uar) == pytest.approx((5 / 8, (4 / 6 + 1 / 2) / 2))
    assert result.confusion == {"a": {"a": 4, "b": 1}, "b": {"a": 1, "b": 1}}
    assert result.per_fold == [0.75, 0.5]
    assert result.per_speaker["2"].uar == pytest.approx(1 / 3)
    mistakes = [(m.id, m.predicted, m.fold) for m in result.misclassified]
    assert mistakes == [("s2", "b", 0), ("s6", None, 1), ("s7", "a", 1)]
    assert "1 test sequence fit no label's model" in result.warnings[0]
