"""Forward-backward over a batch of sequences: whole where it fits the cache, else in pieces."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values, offsets_of
from trellis_hmm.core.base.scaled import LN2
from trellis_hmm.core.base.threads import one_ahead
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Posteriors, Scorer
from trellis_hmm.core.hmm import batched_kernel
from trellis_hmm.core.hmm import forward_backward_kernels as kernels
from trellis_hmm.core.hmm.batches import (
    CELL_BYTES,
    KEPT_WINDOW_BYTES,
    WINDOW_FRAMES,
    batch_frames,
    require_window_memory,
    widened,
)
from trellis_hmm.core.hmm.graph import Graph, NodeScores, span_alive

KEPT_RESPONSIBILITY_BYTES = 64 * 2**20  # Past this, a long sequence is scored again instead.


class _Piece(NamedTuple):
    start: int  # the first frame, within the sequence
    rows: Ints
    nodes: range
    scores: NodeScores


class _Checkpoint(NamedTuple):
    """In place of a piece whose scores were dropped: what its backward pass started from."""

    start: int
    rows: Ints
    nodes: range
    later_nodes: slice
    ahead: Floats  # (2, len(later_nodes)) at the frame after the piece


class ForwardBackward:
    """For one graph and one thread. Without `on_posteriors`, only the backward pass runs."""

    def __init__(
        self,
        graph: Graph,
        scorer: Scorer,
        on_posteriors: Callable[[Posteriors], None] | None = None,
    ) -> None:
        self._graph, self._scorer, self._on_posteriors = graph, scorer, on_posteriors
        self.counts = np.zeros((len(graph.source) if on_posteriors else 0) + graph.n_nodes)
        self._arc_counts, self._exit_counts = (
            self.counts[: -graph.n_nodes],
            self.counts[-graph.n_nodes :],
        )
        self._work = kernels.Work.of(graph.arcs)
        self._nodes, self._is_windowed = range(graph.n_nodes), graph.is_long
        self._piece_frames = WINDOW_FRAMES if self._is_windowed else batch_frames(scorer)

    def run(self, batch: Sequences, beam: float = math.inf) -> Floats:
        """Return the log-likelihoods. `beam` is in nats, and widens where it loses every path."""
        bits = float(beam) / LN2
        if self._is_windowed or batch.lengths.max() > 2 * self._piece_frames:
            log_likelihoods = np.array([self._in_pieces(batch, s, bits) for s in range(len(batch))])
        else:
            log_likelihoods = self._whole(batch, bits)
        if beam < math.inf and (lost := log_likelihoods == -np.inf).any():
            log_likelihoods[lost] = self.run(batch.select(lost), widened(beam))
        return log_likelihoods

    def _whole(self, batch: Sequences, bits: float) -> Floats:
        rows, graph, wants_posteriors = batch.rows(), self._graph, bool(self._on_posteriors)
        scores = graph.score(self._scorer, batch.values, rows, self._nodes, wants_posteriors)
        cells, log_likelihoods = scores.cells, np.empty(len(batch))
        which, exits = (offsets_of(batch.lengths), batch.weights), self._exit_counts
        # Batched, every sequence costs as much as the longest, and lanes come in eights.
        n_steps = (len(batch) + 7) * int(batch.lengths.max())
        if bits == math.inf and n_steps <= 2 * len(rows) and graph.batched:
            counts = np.zeros((graph.n_nodes + 1 if wants_posteriors else 0, graph.n_nodes))
            batched_kernel.forward_backward(
                *graph.batched, (*cells,), *which, counts, exits, log_likelihoods
            )
            if wants_posteriors:
                self._arc_counts += counts[graph.source, graph.arcs.target]
        else:
            per_arc, work = self._arc_counts, self._work
            kernels.whole_sequences(
                graph.arcs, cells, *which, bits, per_arc, exits, work, log_likelihoods
            )
        if self._on_posteriors:
            self._on_posteriors(_posteriors(rows, scores, batch.frame_weights()))
        return log_likelihoods

    def _in_pieces(self, batch: Sequences, index: int, bits: float) -> float:
        length, weight = int(batch.lengths[index]), float(batch.weights[index])
        pieces = self._scored_backwards(batch.values, int(batch.starts[index]), length)
        kept: list[_Piece | _Checkpoint] = []
        log_likelihood, table_bytes, checkpoint_bytes = -math.inf, 0, 0
        # A window depends on the pass so far, so its scores cannot run ahead.
        for piece in pieces if self._is_windowed else one_ahead(pieces):
            start, rows, nodes, scores = piece
            is_last = start + len(rows) == length
            table_bytes += CELL_BYTES * len(rows) * len(nodes)
            if self._is_windowed and kept and table_bytes > KEPT_WINDOW_BYTES:
                later = slice(kept[-1].nodes.start, kept[-1].nodes.stop)
                ahead = self._work.ahead[(start + len(rows)) % 2, :, later].copy()
                kept.append(_Checkpoint(start, rows, nodes, later, ahead))
                require_window_memory(checkpoint_bytes := checkpoint_bytes + ahead.nbytes)
            elif self._on_posteriors:
                kept.append(piece)
            found = kernels.backward(
                self._graph.arcs, scores.cells, start, nodes.start, is_last, bits, self._work
            )
            if start == 0:
                log_likelihood = found

        if self._on_posteriors and log_likelihood > -math.inf:
            finished = self._forwards(batch.values, kept, weight, bits)
            for posteriors in finished if self._is_windowed else one_ahead(finished):
                self._on_posteriors(posteriors)
            self._exit_counts += weight * self._work.current[:-1]
        return log_likelihood

    def _scored_backwards(self, values: Values, first_row: int, length: int) -> Iterator[_Piece]:
        """A sequence's pieces from its end, until the start or until no path is left."""
        nodes, responsibility_bytes = self._nodes, 0
        for start in reversed(range(0, length, self._piece_frames)):
            stop = min(start + self._piece_frames, length)
            if self._is_windowed:
                ahead = (
                    self._graph.arcs.end_exponent
                    if stop == length
                    else self._work.ahead[stop % 2, 1]
                )
                alive = span_alive(ahead[nodes.start : nodes.stop], nodes.start)
                if not (nodes := self._graph.window(alive, stop - start, stop - 1)):
                    return
            rows = np.arange(first_row + start, first_row + stop)
            keep = bool(self._on_posteriors) and responsibility_bytes < KEPT_RESPONSIBILITY_BYTES
            scores = self._graph.score(self._scorer, values, rows, nodes, keep)
            if scores.responsibilities is not None:
                responsibility_bytes += scores.responsibilities.nbytes
            yield _Piece(start, rows, nodes, scores)

    def _replayed(self, values: Values, checkpoint: _Checkpoint, bits: float) -> _Piece:
        start, rows, nodes, later_nodes, saved = checkpoint
        ahead = self._work.ahead[(start + len(rows)) % 2]
        ahead[0], ahead[1] = 0.0, -np.inf
        ahead[:, later_nodes] = saved
        scores = self._graph.score(self._scorer, values, rows, nodes, True)
        kernels.backward(
            self._graph.arcs, scores.cells, start, nodes.start, False, bits, self._work
        )
        return _Piece(start, rows, nodes, scores)

    def _forwards(
        self, values: Values, kept: list[_Piece | _Checkpoint], weight: float, bits: float
    ) -> Iterator[Posteriors]:
        arcs, counts = self._graph.arcs, self._arc_counts
        while kept:
            if isinstance(piece := kept.pop(), _Checkpoint):
                piece = self._replayed(values, piece, bits)
            start, rows, nodes, scores = piece
            kernels.forward(arcs, scores.cells, nodes.start, start == 0, weight, counts, self._work)
            yield _posteriors(rows, scores, np.full(len(rows), weight))


def _posteriors(rows: Ints, scores: NodeScores, weights: Floats) -> Posteriors:
    """The forward pass has left the nodes' posteriors in place of the mantissas."""
    occupancy = scores.cells.mantissa
    if scores.columns is not None:
        occupancy = np.zeros((len(rows), len(scores.states)))
        kernels.sum_columns(scores.cells.mantissa, scores.columns, occupancy)
    return Posteriors(rows, scores.states, occupancy, weights, scores.responsibilities)
