"""Beam search by token passing. A token is the best path to one node with one word history."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import inner, lean_kernel

PASSAGE, BOUNDARY = -1, -2  # Nodes that emit nothing. A word or a pause ends at a boundary.
NO_WORD = NO_LINK = -1
_BINS = 256
_BEAM_SLACK = 1.1


class DecodingGraph(NamedTuple):
    state: Ints  # (n,) each node's column of the scores, or PASSAGE or BOUNDARY
    first: Ints  # (n + 1,); node i owns arcs first[i] to first[i + 1]
    target: Ints  # (A,)
    word: Ints  # (A,) or NO_WORD
    weight: Floats  # (A,) a log-probability
    look_ahead: Floats  # (A,) an advance on the language model's score, paid back at the word


class BackoffLm(NamedTuple):
    """A back-off language model, as an automaton over histories. History 0 is the empty one."""

    first: Ints  # (H + 1,); history h owns n-grams first[h] to first[h + 1], sorted by word
    word: Ints  # (G,)
    log_probability: Floats  # (G,)
    following: Ints  # (G,) the history afterwards
    shorter: Ints  # (H,) the history to back off to
    backoff: Floats  # (H,)


@inner
def _follow(lm: BackoffLm, history: int, word: int) -> tuple[float, int]:
    """The word's log-probability, and the history after it."""
    total = 0.0
    while True:
        low, high = lm.first[history], lm.first[history + 1]
        while low < high:
            middle = (low + high) // 2
            if lm.word[middle] == word:
                return total + lm.log_probability[middle], lm.following[middle]
            if lm.word[middle] < word:
                low = middle + 1
            else:
                high = middle
        if history == 0:
            return -np.inf, history
        total, history = total + lm.backoff[history], lm.shorter[history]


@lean_kernel
def sentence_log_probability(lm: BackoffLm, history: int, words: Ints) -> float:
    total = 0.0
    for word in words:
        log_probability, history = _follow(lm, history, word)
        total += log_probability
    return total


class _Tokens(NamedTuple):
    """With a hash table that finds the token of a node and a history."""

    scores: Floats  # (C,)
    rows: Ints  # (C, 5) node, history, last link, the word once it is known, and slot
    slots: NDArray[np.int32]  # a power of two of them; -1 where free


@inner
def _offer(
    tokens: _Tokens, n: int, score: float, node: int, history: int, link: int, word: int
) -> int:
    """Keep the better of two for one node and history. Returns the count, even past capacity."""
    scores, rows, slots = tokens
    mask = np.uint64(len(slots) - 1)
    slot = np.uint64((node * 2654435761 + history * 2246822519) >> 9) & mask
    while slots[slot] >= 0:
        i = np.uint64(slots[slot])
        if rows[i, 0] == node and rows[i, 1] == history:
            if score > scores[i]:
                scores[i], rows[i, 2], rows[i, 3] = score, link, word
            return n
        slot = (slot + np.uint64(1)) & mask
    if n < len(scores):
        slots[slot], scores[n], rows[n, 4] = n, score, slot
        rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3] = node, history, link, word
    return n + 1


@inner
def _prune(
    found: _Tokens,
    n: int,
    best: float,
    beam: float,
    most: int,
    counts: Ints,
    totals: Floats,
    places: Ints,
) -> tuple[int, float]:
    """Move the best into `totals` and `places`. Returns how many, and the beam that this took."""
    scores, rows, slots = found
    n_within, worst = 0, best
    for i in range(n):
        slots[rows[i, 4]] = -1
        if scores[i] >= best - beam:
            n_within, worst = n_within + 1, min(worst, scores[i])
    width, last, room = (best - worst) / (_BINS - 1) + 1e-9, _BINS, 0
    if n_within > most:
        counts[:] = 0
        for i in range(n):
            if scores[i] >= worst:
                counts[int((best - scores[i]) / width)] += 1
        last, room = 0, most
        while counts[last] < room:
            last, room = last + 1, room - counts[last]
    n_kept = 0
    for i in range(n):
        rank = int((best - scores[i]) / width) if scores[i] >= worst else _BINS + 1
        if rank < last or (rank == last and room > 0):
            room -= rank == last
            totals[n_kept] = scores[i]
            for column in range(4):
                places[n_kept, column] = rows[i, column]
            n_kept += 1
    return n_kept, (last + 1) * width if n_within > most else np.inf


@lean_kernel
def _advance(
    graph: DecodingGraph,
    lm: BackoffLm,
    transitions: Floats,
    scores: Floats,
    settings: tuple[float, float, float, int],
    totals: Floats,
    places: Ints,
    n_tokens: int,
    first_link: int,
    links: Ints,
    found: _Tokens,
    passing: _Tokens,
    counts: Ints,
) -> tuple[int, int]:
    """The number of tokens and of links afterwards, or -1 tokens if there was too little room."""
    language_weight, penalty, beam, most = settings
    reach, n_links = beam, 0
    for t in range(len(scores)):
        frame, best, n_found, n_passing = scores[t], -1e300, 0, 0
        ceiling = -np.inf  # the most that a token can gain on its way into the next word
        for state in range(len(frame)):
            ceiling = max(ceiling, frame[state] + max(-penalty, 0.0))
        for i in range(n_tokens):
            here = graph.state[places[i, 0]]
            best = max(best, totals[i] + transitions[here, 0] + frame[here])

        # First the tokens themselves; then, merged, those in the nodes that emit nothing.
        i = 0
        while i < n_tokens + min(n_passing, len(passing.scores)):
            rows, row = (places, i) if i < n_tokens else (passing.rows, i - n_tokens)
            node, history, link, word = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]
            here, i = graph.state[node], i + 1
            if here >= 0:
                stayed = totals[row] + transitions[here, 0] + frame[here]
                if stayed > best - reach:
                    n_found = _offer(found, n_found, stayed, node, history, link, word)
                score = totals[row] + transitions[here, 1]
            else:
                score, passing.slots[rows[row, 4]] = passing.scores[row], -1
            if here == BOUNDARY:
                if score + ceiling < best - reach:
                    continue
                if n_links == len(links):
                    return -1, 0
                links[n_links, 0], links[n_links, 1], links[n_links, 2] = link, word, t
                link, word, n_links = first_link + n_links, NO_WORD, n_links + 1
            for arc in range(graph.first[node], graph.first[node + 1]):
                total = score + graph.weight[arc] + language_weight * graph.look_ahead[arc]
                target, after, spoken = graph.target[arc], history, word
                if graph.word[arc] != NO_WORD:
                    spoken = graph.word[arc]
                    log_probability, after = _follow(lm, history, spoken)
                    total += language_weight * log_probability - penalty
                state = graph.state[target]
                if state < 0:
                    n_passing = _offer(passing, n_passing, total, target, after, link, spoken)
                elif total + frame[state] > best - reach:
                    best = max(best, total + frame[state])
                    n_found = _offer(
                        found, n_found, total + frame[state], target, after, link, spoken
                    )
        if max(n_found, n_passing) > len(found.scores):
            return -1, 0
        n_tokens, used = _prune(found, n_found, best, beam, most, counts, totals, places)
        reach = min(beam, _BEAM_SLACK * used + 1)
    return n_tokens, n_links


def advance(
    graph: DecodingGraph,
    lm: BackoffLm,
    transitions: Floats,
    scores: Floats,
    settings: tuple[float, float, float, int],
    totals: Floats,
    places: Ints,
    first_link: int,
) -> tuple[Floats, Ints, Ints]:
    """Take tokens through the frames of `scores` (T, N).

    `transitions` (N, 2) has each state's log-probabilities of staying and of leaving. A token is
    one of `totals` and a row of `places`. Returns the tokens, and the links that were made, which
    count from `first_link`: each is the link before, the word that ended, and the frame after it.
    """
    capacity = 1 << (4 * settings[-1]).bit_length()
    while True:
        found, passing = (
            _Tokens(
                np.empty(capacity),
                np.empty((capacity, 5), np.int64),
                np.full(2 * capacity, -1, np.int32),
            )
            for _ in range(2)
        )
        reached, rows = np.empty(capacity), np.empty((capacity, 4), np.int64)
        reached[: len(totals)], rows[: len(totals)] = totals, places
        links, counts = np.empty((16 * capacity, 3), np.int64), np.empty(_BINS, np.int64)
        carried = reached, rows, len(totals), first_link, links
        n_tokens, n_links = _advance(
            graph, lm, transitions, scores, settings, *carried, found, passing, counts
        )
        if n_tokens >= 0:
            return reached[:n_tokens], rows[:n_tokens], links[:n_links]
        capacity *= 4
