"""Beam search by token passing. A token is the best path to one node with one word history."""

from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import inner, kernel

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


Token = tuple[float, int, int, int, int]
"""Its score, node and history, its last link, and the word that it is in, once that is known."""

_ANY_TOKEN = 0.0, 0, 0, 0, 0


@kernel
def _survivors(
    candidates: list[Token], best: float, beam: float, most: int, heads: Ints
) -> tuple[list[Token], float]:
    """The best for each node and history, at most `most`, and the beam that this amounts to."""
    merged, earlier, worst = candidates[:0], np.empty(len(candidates), np.int64), best
    for token in candidates:
        if token[0] >= best - beam:
            worst, place = min(worst, token[0]), heads[token[1]]
            while place >= 0 and merged[place][2] != token[2]:
                place = earlier[place]
            if place < 0:
                earlier[len(merged)], heads[token[1]] = heads[token[1]], len(merged)
                merged.append(token)
            elif token[0] > merged[place][0]:
                merged[place] = token
    for token in merged:
        heads[token[1]] = -1
    if len(merged) <= most:
        return merged, np.inf

    width, counts = (best - worst) / (_BINS - 1) + 1e-9, np.zeros(_BINS, np.int64)
    for token in merged:
        counts[int((best - token[0]) / width)] += 1
    last, room = 0, most
    while counts[last] < room:
        last, room = last + 1, room - counts[last]
    kept = candidates[:0]
    for token in merged:
        rank = int((best - token[0]) / width)
        if rank < last or (rank == last and room > 0):
            kept.append(token)
            room -= rank == last
    return kept, (last + 1) * width


@kernel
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
    language_weight, penalty, beam, most = settings
    # Numba takes each list's type from its first item.
    tokens, pending, candidates = [_ANY_TOKEN], [_ANY_TOKEN], [_ANY_TOKEN]
    links = [(first_link, first_link, first_link)]
    tokens.pop(), pending.pop(), links.pop()
    for i in range(len(totals)):
        tokens.append((totals[i], places[i, 0], places[i, 1], places[i, 2], places[i, 3]))
    heads, reach = np.empty(len(graph.state), np.int64), beam
    heads[:] = -1

    for t in range(len(scores)):
        frame, best = scores[t], -1e300
        candidates.clear()
        for token in tokens:
            here = graph.state[token[1]]
            stayed = token[0] + transitions[here, 0] + frame[here]
            if stayed > best - reach:
                best = max(best, stayed)
                candidates.append((stayed, token[1], token[2], token[3], token[4]))
        for token in tokens:
            left = token[0] + transitions[graph.state[token[1]], 1]
            pending.append((left, token[1], token[2], token[3], token[4]))
            new_link = first_link + len(links)
            while len(pending):
                score, node, history, link, word = pending.pop()
                if graph.state[node] == BOUNDARY:
                    if new_link == first_link + len(links):  # All of a token's ends are alike.
                        links.append((link, word, t))
                    link, word = new_link, NO_WORD
                for arc in range(graph.first[node], graph.first[node + 1]):
                    total = score + graph.weight[arc] + language_weight * graph.look_ahead[arc]
                    target, after, spoken = graph.target[arc], history, word
                    if graph.word[arc] != NO_WORD:
                        spoken = graph.word[arc]
                        log_probability, after = _follow(lm, history, spoken)
                        total += language_weight * log_probability - penalty
                    state = graph.state[target]
                    if state < 0:
                        pending.append((total, target, after, link, spoken))
                    elif total + frame[state] > best - reach:
                        best = max(best, total + frame[state])
                        candidates.append((total + frame[state], target, after, link, spoken))
        tokens, used = _survivors(candidates, best, beam, most, heads)
        reach = min(beam, _BEAM_SLACK * used + 1)

    reached, rows = np.empty(len(tokens)), np.empty((len(tokens), 4), np.int64)
    for i in range(len(tokens)):
        reached[i], rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3] = tokens[i]
    made = np.empty((len(links), 3), np.int64)
    for i, record in enumerate(links):
        made[i, 0], made[i, 1], made[i, 2] = record
    return reached, rows, made
