"""Word errors, their intervals, and the matched-pairs test between two recognisers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.evaluation.uncertainty import Interval


class WordErrors(NamedTuple):
    substitutions: int
    deletions: int
    insertions: int


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> WordErrors:
    """Along a cheapest alignment, whatever the case. Ties are broken as jiwer breaks them."""
    said, heard = ([word.casefold() for word in words] for words in (reference, hypothesis))
    for edge in (0, -1):
        while said and heard and said[edge] == heard[edge]:
            del said[edge], heard[edge]
    steps, words = np.arange(len(heard) + 1), np.array(heard, str)
    costs = np.empty((len(said) + 1, len(heard) + 1), np.int32)
    costs[0] = steps
    for i, word in enumerate(said, 1):
        direct = np.minimum(costs[i - 1, 1:] + 1, costs[i - 1, :-1] + (words != word))
        costs[i] = np.minimum.accumulate(np.append(i, direct) - steps) + steps

    i, j, substitutions, deletions, insertions = len(said), len(heard), 0, 0, 0
    while i and j:
        if costs[i, j] > costs[i - 1, j]:
            i, deletions = i - 1, deletions + 1
        elif costs[i, j - 1] < costs[i - 1, j - 1]:
            j, insertions = j - 1, insertions + 1
        else:
            i, j, substitutions = i - 1, j - 1, substitutions + (said[i - 1] != heard[j - 1])
    return WordErrors(substitutions, deletions + i, insertions + j)


def rate_interval(errors: Floats, n_words: Floats) -> Interval:
    """95%, for Σ errors / Σ words over independent units, by the variance of a ratio."""
    n, rate = len(errors), errors.sum() / n_words.sum()
    if n < 2:
        return min(float(rate), -1.0), max(float(rate), 1.0)
    deviation = np.sqrt(((errors - rate * n_words) ** 2).sum() * n / (n - 1)) / n_words.sum()
    half = float(stdtrit(n - 1, 0.975) * deviation)
    return float(rate) - half, float(rate) + half


def matched_pairs(errors_a: Ints | Floats, errors_b: Ints | Floats) -> float:
    """The two-sided p-value that the mean difference in errors on a sequence is 0."""
    gaps = errors_a - errors_b
    if len(gaps) < 2 or not gaps.any():
        return 1.0
    if (deviation := gaps.std(ddof=1)) == 0:
        return 0.5 ** (len(gaps) - 1)  # Equal gaps have no spread, which leaves the sign test.
    return float(2 * stdtr(len(gaps) - 1, -abs(gaps.mean()) * np.sqrt(len(gaps)) / deviation))
