"""The best path, in the log domain."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import inner, kernel
from trellis_hmm.core.kernels.lattice import Arcs


@inner
def _best_densely(ahead: Floats, log_dense: Floats, bests: Floats, scores: Floats) -> None:
    for i in range(len(bests)):
        bests[i] = -np.inf
    for pair in range((len(ahead) + 1) // 2):
        j, k = 2 * pair, min(2 * pair + 1, len(ahead) - 1)
        a, b = ahead[j], ahead[k]
        for i in range(len(bests)):
            one, other = a + log_dense[j, i], b + log_dense[k, i]
            score = one if one > other else other
            bests[i] = score if score > bests[i] else bests[i]
    for i in range(len(scores)):
        scores[i] += bests[i]


@kernel
def best_paths(
    arcs: Arcs,
    log_arcs: Floats,
    log_dense: Floats,
    log_end: Floats,
    scores: Floats,
    bounds: Ints,
    taken: Ints,
) -> Floats:
    """Return the log-probability of each sequence's best path, and overwrite `scores` (T, N).

    `log_dense` is the log of `arcs.dense_by_target`, with nothing dropped.
    `taken` (T,) receives the arc into each frame's state, or -1 in an impossible sequence.
    Ties go to the lower state.
    """
    first, target = arcs.first, arcs.target
    n_states = scores.shape[1]
    log_probabilities, bests = np.zeros(len(bounds) - 1), np.zeros(len(log_dense))
    for s in range(len(log_probabilities)):
        start, stop = np.uint32(bounds[s]), np.uint32(bounds[s + 1])
        for i in range(n_states):
            scores[stop - 1, i] += log_end[i]
        for back in range(1, np.int64(stop) - np.int64(start)):
            t = np.uint32(stop - back)
            before = np.uint32(t - 1)
            if len(bests):
                _best_densely(scores[t], log_dense, bests, scores[before])
                continue
            for i in range(n_states):
                best, arc, last = -np.inf, first[i], first[i + 1]
                while arc < last:
                    score = log_arcs[arc] + scores[t, target[arc]]
                    best = score if score > best else best
                    arc = np.uint32(arc + 1)
                scores[before, i] += best

        # Knowing the best score ahead of every cell, walk forward without back-pointers.
        state = n_states
        taken[start:stop] = -1
        for frame in range(bounds[s], bounds[s + 1]):
            best = -np.inf
            for option in range(first[state], first[state + 1]):
                score = log_arcs[option] + scores[frame, target[option]]
                if score > best:
                    best, taken[frame] = score, option
            if state == n_states:
                log_probabilities[s] = best
            if best == -np.inf:
                break
            state = np.int64(target[taken[frame]])
    return log_probabilities
