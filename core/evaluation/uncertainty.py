"""Intervals and paired tests. Outcomes within a unit (a speaker, or a sequence) go together."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from scipy.special import bdtr, ndtr, stdtr, stdtrit

from trellis_hmm.core.base.arrays import Bools, Floats, Ints

_RESAMPLES = 4000
_EXACT_UP_TO_UNITS = 16
_PERMUTATIONS = 20_000
_DRAWS_AT_ONCE = 2_000_000
_Z = 1.959964


Interval = tuple[float, float]
_SIGNIFICANCE = 0.05


class McNemar(BaseModel):
    only_a: int = Field(description="Sequences that only `a` got right.")
    only_b: int
    p_value: float = Field(description="Exact and two-sided; takes sequences for independent.")


class Rates(NamedTuple):
    accuracy: Floats
    uar: Floats


class Resampler:
    """Draws units with replacement. The same draws serve every recipe, which pairs them."""

    def __init__(self, truth: Ints, units: Ints, seed: int) -> None:
        self._labels = np.unique(truth, return_inverse=True)[1]
        self._units, self._seed = units, seed % 2**64
        self.n_units = int(units.max()) + 1
        self._totals = self._table(np.ones(len(truth), bool))

    def observed(self, is_right: Bools) -> tuple[float, float]:
        accuracy, uar = self._rates(np.ones((1, self.n_units)), self._table(is_right))
        return float(accuracy[0]), float(uar[0])

    def resampled(self, is_right: Bools) -> Rates:
        random, right = np.random.default_rng(self._seed), self._table(is_right)
        evenly = np.full(self.n_units, 1 / self.n_units)
        parts = [
            self._rates(random.multinomial(self.n_units, evenly, count).astype(float), right)
            for count in _portions(_RESAMPLES, self.n_units)
        ]
        return Rates(*map(np.concatenate, zip(*parts, strict=True)))

    def interval(self, resampled: Floats) -> Interval:
        """Percentiles, moved outwards by Student's t, since few units make them too narrow."""
        n = max(self.n_units, 2)
        tail = float(ndtr(math.sqrt(n / (n - 1)) * stdtrit(n - 1, 0.025)))
        low, high = np.quantile(resampled, [tail, 1 - tail])
        return float(low), float(high)

    def permutation_p_value(self, is_right_a: Bools, is_right_b: Bools) -> float:
        """How often swapping the two within units gives a difference at least as large."""
        gaps = np.bincount(self._units, is_right_a.astype(float) - is_right_b)
        gaps = gaps[gaps != 0]
        observed = abs(gaps.sum()) - 1e-9
        if len(gaps) <= _EXACT_UP_TO_UNITS:
            signs = 1 - 2 * (np.arange(2 ** len(gaps))[:, None] >> np.arange(len(gaps)) & 1)
            return float((np.abs(signs @ gaps) >= observed).mean())
        random = np.random.default_rng(self._seed)
        n_extreme = sum(
            int((np.abs(random.choice([-1.0, 1.0], (count, len(gaps))) @ gaps) >= observed).sum())
            for count in _portions(_PERMUTATIONS, len(gaps))
        )
        return (n_extreme + 1) / (_PERMUTATIONS + 1)

    def _table(self, counted: Bools) -> Floats:
        table = np.zeros((self.n_units, self._labels.max() + 1))
        np.add.at(table, (self._units, self._labels), counted)
        return table

    def _rates(self, multiplicities: Floats, right: Floats) -> Rates:
        hits, totals = multiplicities @ right, multiplicities @ self._totals
        recalls = hits / np.maximum(totals, 1)
        return Rates(
            hits.sum(axis=1) / totals.sum(axis=1), recalls.sum(axis=1) / (totals > 0).sum(axis=1)
        )


def at_least_wilson(interval: Interval, rate: float, n_sequences: float) -> Interval:
    """Resampling a perfect score gives [1, 1]; no interval is let be narrower than Wilson's."""
    spread = _Z**2 / n_sequences
    half = math.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
    low, high = ((rate + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
    return max(0.0, min(interval[0], low, rate)), min(1.0, max(interval[1], high, rate))


def at_least_agresti_min(
    interval: Interval, difference: float, disagreement: float, n_sequences: float
) -> Interval:
    """The same guard for a paired difference, where `disagreement` is how often one alone is right.

    It is Wald's interval with half a sequence added to each of the four outcomes.
    """
    n = n_sequences + 2
    centre, spread = difference * n_sequences / n, (disagreement * n_sequences + 1) / n
    half = _Z * math.sqrt((spread - centre**2) / n)
    low, high = min(interval[0], centre - half), max(interval[1], centre + half)
    return max(-1.0, min(low, difference)), min(1.0, max(high, difference))


def mcnemar(is_right_a: Bools, is_right_b: Bools) -> McNemar:
    only_a, only_b = int((is_right_a & ~is_right_b).sum()), int((~is_right_a & is_right_b).sum())
    tail = float(bdtr(min(only_a, only_b), only_a + only_b, 0.5))
    return McNemar(only_a=only_a, only_b=only_b, p_value=min(1.0, 2 * tail))


def verdict(finding: str, p_value: float) -> str:
    shown = finding if p_value < _SIGNIFICANCE else "the data does not show a difference"
    return f"{shown} (p = {p_value:.2g})"


def _portions(total: int, width: int) -> list[int]:
    step = max(_DRAWS_AT_ONCE // width, 1)
    return [min(step, total - start) for start in range(0, total, step)]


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
