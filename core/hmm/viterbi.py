"""Best paths through one graph: whole, or window by window through a long one."""

import math
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values, offsets_of
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Scorer, States
from trellis_hmm.core.hmm import viterbi_kernels as kernels
from trellis_hmm.core.hmm.batches import (
    KEPT_WINDOW_BYTES,
    WINDOW_FRAMES,
    require_window_memory,
    widened,
)
from trellis_hmm.core.hmm.graph import Graph, span_alive

_STEP_CELLS = 2**15  # Scores become logs while they are still in the cache.


class Path(NamedTuple):
    states: Ints  # (T,), or empty if no path fits
    log_probability: float  # of the path and the sequence together; -inf if no path fits


class _Window(NamedTuple):
    """All that is needed to score a piece of a sequence. Its last frame is the next one's first."""

    frames: range
    nodes: range
    alive: range  # at the last frame
    ahead: Floats  # the best way on from each of those


def best_arcs(graph: Graph, scorer: Scorer, batch: Sequences, beam: float) -> tuple[Ints, Floats]:
    """The arc into each frame, -1 throughout an impossible sequence; and each log-probability."""
    if not graph.is_long:
        longest = int(batch.lengths.max())
        require_memory(8 * longest * graph.n_nodes, f"decoding {longest:,} frames")
        return _whole(graph, log_densities(scorer, batch, graph.states), batch.lengths)
    paths = []
    for s in range(len(batch)):
        sequence, width = batch.select(slice(s, s + 1)), beam
        while (path := _windowed(graph, scorer, sequence, width))[
            1
        ] == -math.inf and width < math.inf:
            width = widened(width)
        paths.append(path)
    return np.concatenate([arcs for arcs, _ in paths]), np.array([total for _, total in paths])


def best_path_through(graph: Graph, scores: Floats) -> Path:
    """For one sequence whose frames are already scored: (T, N), in place of log-densities."""
    arcs, [total] = _whole(graph, np.array(scores, np.float64, order="C"), np.array([len(scores)]))
    return Path(graph.arcs.target[arcs[arcs >= 0]].astype(np.int64), float(total))


def log_densities(scorer: Scorer, sequences: Sequences, states: Ints | None = None) -> Floats:
    """(ΣT, n) of every frame in each of `states`, which may repeat; by default, in all."""
    return _log_densities(
        scorer,
        sequences.values,
        sequences.rows(),
        range(scorer.n_states) if states is None else states,
    )


def _log_densities(scorer: Scorer, values: Values, rows: Ints, states: States) -> Floats:
    table = np.empty((len(rows), len(states)))
    columns: slice | Ints = slice(None)
    if not isinstance(states, range):
        states, columns = np.unique(states, return_inverse=True)
    step = max(_STEP_CELLS // len(states) // WINDOW_FRAMES, 1) * WINDOW_FRAMES
    for start in range(0, len(rows), step):
        cells, _ = scorer.score(values, rows[start : start + step], states)
        table[start : start + step] = as_logs(*cells)[:, columns]
    return table


def _whole(graph: Graph, scores: Floats, lengths: Ints) -> tuple[Ints, Floats]:
    taken = np.empty(len(scores), np.int64)
    return taken, kernels.whole_sequences(
        graph.arcs, *graph.logs, scores, offsets_of(lengths), taken
    )


def _windowed(graph: Graph, scorer: Scorer, sequence: Sequences, beam: float) -> tuple[Ints, float]:
    (log_arcs, _, log_exits), rows = graph.logs, sequence.rows()

    def best_ahead(window: _Window) -> Floats:
        frames, nodes, alive, ahead = window
        states = nodes if graph.states is None else graph.states[nodes.start : nodes.stop]
        scores = _log_densities(scorer, sequence.values, rows[frames.start : frames.stop], states)
        onward = np.full(max(nodes.stop, alive.stop) - nodes.start, -np.inf)
        onward[alive.start - nodes.start : alive.stop - nodes.start] = ahead
        is_last = frames.stop == len(rows)
        scores[-1] = onward[: len(nodes)] + (scores[-1] if is_last else 0)
        kernels.backward(graph.arcs, log_arcs, scores, frames.start, nodes.start, float(beam))
        return scores if is_last else scores[:-1]

    taken, pieces = np.full(len(rows), -1), list[tuple[_Window, Floats | None]]()
    entered, first_node, table_bytes, window_bytes = log_exits, 0, 0, 0
    for last in range(len(rows) - 1, 0, 1 - WINDOW_FRAMES) or [0]:
        frames = range(max(last + 1 - WINDOW_FRAMES, 0), last + 1)
        alive = span_alive(entered, first_node)
        if not (nodes := graph.window(alive, len(frames) - 1, last)):
            return taken, -math.inf
        ahead = entered[alive.start - first_node : alive.stop - first_node].copy()
        scores = best_ahead(window := _Window(frames, nodes, alive, ahead))
        entered, first_node, table_bytes = scores[0], nodes.start, table_bytes + scores.nbytes
        pieces.append((window, scores if table_bytes <= KEPT_WINDOW_BYTES else None))
        require_window_memory(window_bytes := window_bytes + ahead.nbytes)

    node, total = graph.n_nodes, -math.inf
    for window, kept in reversed(pieces):
        scores, first = best_ahead(window) if kept is None else kept, window.frames.start
        arcs = taken[first : first + len(scores)]
        found = kernels.walk(graph.arcs, log_arcs, scores, int(window.nodes.start), node, arcs)
        if found == -math.inf:
            return taken, found
        node, total = int(graph.arcs.target[arcs[-1]]), found if first == 0 else total
    return taken, total
