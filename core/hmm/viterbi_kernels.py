"""The best path, in the log domain. A backward pass finds the best score ahead of every cell, so
the path can then be walked forward without back-pointers. Ties go to the lower node."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.compiled import inner, kernel, lean_kernel
from trellis_hmm.core.hmm.forward_backward_kernels import Arcs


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


@inner
def _prune(scores: Floats, earliest: Ints, frame: int, beam: float) -> None:
    best = -np.inf
    for i in range(len(scores)):
        scores[i] = scores[i] if earliest[i] <= frame else -np.inf
        best = scores[i] if scores[i] > best else best
    for i in range(len(scores)):
        scores[i] = scores[i] if scores[i] >= best - beam else -np.inf


@lean_kernel
def backward(
    arcs: Arcs, log_arcs: Floats, scores: Floats, first_frame: int, first_node: int, beam: float
) -> None:
    """Add the best way on to each of `scores` (T, n), whose last row already has it."""
    first, target, base = arcs.first, arcs.target, np.uint32(first_node)
    n_columns = np.uint32(scores.shape[1])
    for back in range(1, len(scores)):
        t = np.uint32(len(scores) - back)
        before = np.uint32(t - 1)
        for column in range(n_columns):
            i = np.uint32(base + column)
            best, arc, last = -np.inf, first[i], first[np.uint32(i + 1)]
            while arc < last:
                j = np.uint32(target[arc] - base)
                score = log_arcs[arc] + scores[t, j] if j < n_columns else -np.inf
                best = score if score > best else best
                arc = np.uint32(arc + 1)
            scores[before, column] += best
        if beam < np.inf:
            _prune(scores[before], arcs.earliest[base:], first_frame + int(before), beam)


@lean_kernel
def walk(
    arcs: Arcs, log_arcs: Floats, scores: Floats, first_node: int, node: int, taken: Ints
) -> float:
    """Go on from `node`, and return the best score ahead of it.

    `taken` (T,) receives the arc into each frame's node, or -1 if no path fits.
    """
    first, target, total = arcs.first, arcs.target, -np.inf
    taken[:] = -1
    for t in range(len(scores)):
        best = -np.inf
        for arc in range(first[node], first[node + 1]):
            j = np.uint32(target[arc] - np.uint32(first_node))
            score = log_arcs[arc] + scores[t, j] if j < scores.shape[1] else -np.inf
            if score > best:
                best, taken[t] = score, arc
        if t == 0:
            total = best
        if best == -np.inf:
            break
        node = int(np.int64(target[taken[t]]))
    return total


@kernel
def whole_sequences(
    arcs: Arcs,
    log_arcs: Floats,
    log_dense: Floats,
    log_end: Floats,
    scores: Floats,
    bounds: Ints,
    taken: Ints,
) -> Floats:
    """Both passes, for sequences that lie between `bounds`. It overwrites `scores` (ΣT, N).

    `log_dense` is the log of `arcs.dense_by_target`, with nothing dropped.
    """
    zero, n_nodes = int(bounds[0]), scores.shape[1]  # A literal 0 would compile the passes again.
    log_probabilities, bests = np.zeros(len(bounds) - 1), np.zeros(len(log_dense))
    for s in range(len(log_probabilities)):
        table = scores[bounds[s] : bounds[s + 1]]
        for i in range(n_nodes):
            table[-1, i] += log_end[i]
        if len(bests):
            for t in range(len(table) - 1, 0, -1):
                _best_densely(table[t], log_dense, bests, table[t - 1])
        else:
            backward(arcs, log_arcs, table, zero, zero, np.inf)
        log_probabilities[s] = walk(
            arcs, log_arcs, table, zero, n_nodes, taken[bounds[s] : bounds[s + 1]]
        )
    return log_probabilities
