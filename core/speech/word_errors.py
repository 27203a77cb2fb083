"""Counts the errors between what was said and what was heard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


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
