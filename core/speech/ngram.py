"""Back-off n-gram models: estimated from transcripts, and laid out for the search."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from trellis_hmm.core.base.arrays import Floats, offsets_of
from trellis_hmm.core.speech.inventory import Lexicon
from trellis_hmm.core.speech.search_kernel import BackoffLm

HIGHEST_ORDER = 3
BEGIN, END = "<s>", "</s>"

Grams = dict[tuple[str, ...], tuple[float, float]]
"""Each n-gram's log-probability and log back-off weight, in nats."""


def estimate(
    sentences: Iterable[Sequence[str]],
    vocabulary: Iterable[str],
    order: int,
    weights: Iterable[float] | None = None,
) -> Grams:
    """Interpolated Witten-Bell, which needs no tuning and holds up on a handful of sentences."""
    followers: dict[tuple[str, ...], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for sentence, weight in zip(
        sentences, repeat(1.0) if weights is None else weights, strict=False
    ):
        words = (BEGIN, *sentence, END)
        for place in range(1, len(words)):
            for start in range(max(place - order + 1, 0), place + 1):
                followers[words[start:place]][words[place]] += weight

    everything, counts = [*vocabulary, END], followers.pop(())
    spare, total = len(counts) / len(everything), sum(counts.values()) + len(counts)
    probabilities: dict[tuple[str, ...], float] = {
        (w,): (counts.get(w, 0.0) + spare) / total for w in everything
    }
    backoffs = {}
    for history in sorted(followers, key=len):
        counts = followers[history]
        total = sum(counts.values()) + len(counts)
        backoffs[history] = len(counts) / total
        for word, count in counts.items():
            shorter = probabilities[*history[1:], word]
            probabilities[*history, word] = count / total + backoffs[history] * shorter
    probabilities[BEGIN,] = 1e-99
    return {
        gram: (math.log(p), math.log(backoffs.get(gram, 1))) for gram, p in probabilities.items()
    }


def as_table(grams: Grams, lexicon: Lexicon) -> Floats:
    """The rows of `Speech.ngrams`. Those with a word that the lexicon lacks are left out."""
    numbers = {word.casefold(): index for index, word in enumerate([*lexicon, BEGIN, END])}
    rows: dict[tuple[int, ...], tuple[float, float]] = {}
    for gram, logs in ({(END,): (0.0, 0.0)} | grams).items():
        words = [numbers.get(word.casefold(), -1) for word in gram]
        if -1 not in words:
            key = (*[-1] * (HIGHEST_ORDER - len(words)), *words)
            rows[key] = max(rows.get(key, logs), logs)
    return np.array([(*words, *logs) for words, logs in rows.items()], np.float64)


def unigrams_of(table: Floats, n_words: int) -> dict[int, float]:
    """The log-probability of each word that can be recognised."""
    rows = table[(table[:, HIGHEST_ORDER - 2] < 0) & (table[:, HIGHEST_ORDER - 1] < n_words)]
    return {int(word): log_probability for *_, word, log_probability, _ in rows.tolist()}


def backoff_lm(table: Floats, n_words: int) -> tuple[BackoffLm, int]:
    """The automaton whose states are histories, and the state that a sentence starts in."""
    padded = table[:, :HIGHEST_ORDER].astype(np.int64).tolist()
    grams = [tuple(words[words.count(-1) :]) for words in padded]
    weights = zip(grams, table[:, -1].tolist(), strict=True)
    backoffs = {gram: weight for gram, weight in weights if weight and len(gram) < HIGHEST_ORDER}
    histories = dict.fromkeys([(), *(gram[:-1] for gram in grams), *backoffs])
    states = {history: index for index, history in enumerate(histories)}

    def state_after(words: tuple[int, ...]) -> int:
        while words not in states:
            words = words[1:]
        return states[words]

    sources = np.array([states[gram[:-1]] for gram in grams])
    words = table[:, HIGHEST_ORDER - 1].astype(np.int64)
    order = np.lexsort((words, sources))
    lm = BackoffLm(
        offsets_of(np.bincount(sources, minlength=len(states))),
        words[order],
        table[order, HIGHEST_ORDER],
        np.array([state_after(gram) for gram in grams])[order],
        np.array([state_after(history[1:]) for history in states]),
        np.array([backoffs.get(history, 0.0) for history in states]),
    )
    return lm, state_after((n_words,))
