"""The best path, in the log domain."""

import numpy as np

from trellis_hmm.core.arrays import Floats, Ints
from trellis_hmm.core.kernels import kernel
from trellis_hmm.core.kernels.lattice import Arcs


@kernel
def best_paths(
    arcs: Arcs, log_arcs: Floats, log_end: Floats, scores: Floats, bounds: Ints, taken: Ints
) -> Floats:
    """Return the log-probability of each sequence's best path, and overwrite `scores` (T, N).

    `taken` (T,) receives the arc into each frame's state, or -1 in an impossible sequence.
    Ties go to the lower state.
    """
    first, target = arcs.first, arcs.target
    n_states = scores.shape[1]
    log_probabilities = np.empty(len(bounds) - 1)
    for s in range(len(log_probabilities)):
        start, stop = np.uint32(bounds[s]), np.uint32(bounds[s + 1])
        for i in range(n_states):
            scores[stop - 1, i] += log_end[i]
        for back in range(1, np.int64(stop) - np.int64(start)):
            t = np.uint32(stop - back)
            before = np.uint32(t - 1)
            for i in range(n_states):
                best, arc, last = -np.inf, first[i], first[i + 1]
                while arc < last:
                    best = max(best, log_arcs[arc] + scores[t, target[arc]])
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
