"""Forward-backward over a batch: whole where it fits the cache, else in pieces."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.arrays import Floats, Ints, Values
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.inference.batches import batch_frames
from trellis_hmm.core.inference.graph import graph_of
from trellis_hmm.core.inference.scorers import scorer_of
from trellis_hmm.core.kernels import lattice
from trellis_hmm.core.kernels.gaussians import BLOCK
from trellis_hmm.core.models.emissions import offsets_of
from trellis_hmm.core.models.hmm import Hmm

KEPT_SHARE_BYTES = 64 * 2**20  # Past this, a long sequence is scored again instead.
_LONG_CHAIN_STEPS = 2 * BLOCK
_WIDEST_FINITE_BEAM = 1e6


class Piece(NamedTuple):
    """The state posteriors of some frames; they are 0 outside `states`."""

    rows: Ints  # (T,)
    states: range
    occupancy: Floats  # (T, len(states))
    weights: Floats  # (T,) of the sequences that the frames belong to
    shares: Values | None  # from the scorer, if they were kept


class Sweeper:
    """Sweeps batches for one thread. With `on_piece`, it also finds posteriors and counts arcs."""

    def __init__(self, hmm: Hmm, on_piece: Callable[[Piece], None] | None = None) -> None:
        self.graph, self.scorer = graph_of(hmm.chain), scorer_of(hmm.emissions)
        self.arc_counts = np.zeros(len(self.graph.source) if on_piece else 0)
        self.end_counts = np.zeros(hmm.n_states)
        self._on_piece = on_piece
        self._states = range(hmm.n_states)
        # On a long chain, short pieces need scores for only a stretch of the states.
        reach = self.graph.longest_step + self.graph.longest_return
        self._is_long_chain = hmm.n_states > _LONG_CHAIN_STEPS * max(reach, 1)
        self._piece_frames = BLOCK if self._is_long_chain else batch_frames(self.scorer)

    def run(self, batch: Sequences, beam: float = math.inf) -> Floats:
        """Return the log-likelihoods. `beam` is in nats, and widens where it loses every path."""
        bits = beam / lattice.LN2
        if self._is_long_chain or batch.lengths.max() > 2 * self._piece_frames:
            log_likelihoods = np.array([self._in_pieces(batch, s, bits) for s in range(len(batch))])
        else:
            log_likelihoods = self._whole(batch, bits)
        if beam < math.inf and (lost := log_likelihoods == -np.inf).any():
            wider = 4 * beam if beam < _WIDEST_FINITE_BEAM else math.inf
            log_likelihoods[lost] = self.run(batch.select(lost), wider)
        return log_likelihoods

    def _whole(self, batch: Sequences, bits: float) -> Floats:
        rows = batch.rows()
        cells, shares = self.scorer.score(batch.values, rows, self._states, bool(self._on_piece))
        log_likelihoods = lattice.sweep(
            self.graph.arcs,
            cells,
            offsets_of(batch.lengths),
            batch.weights,
            bits,
            self.arc_counts,
            self.end_counts,
        )
        if self._on_piece:
            self._on_piece(Piece(rows, self._states, cells.mantissa, batch.frame_weights(), shares))
        return log_likelihoods

    def _in_pieces(self, batch: Sequences, index: int, bits: float) -> float:
        arcs, n_states = self.graph.arcs, len(self._states)
        first_row, length = batch.starts[index], int(batch.lengths[index])
        weight = batch.weights[index]
        ahead = np.full((2, n_states), np.nan)
        alive = arcs.end_exponent > -np.inf
        kept: list[tuple[Piece, lattice.Cells]] = []
        share_bytes = 0
        for start in reversed(range(0, length, self._piece_frames)):
            rows = first_row + np.arange(start, min(start + self._piece_frames, length))
            live = np.flatnonzero(alive)
            if not len(live):
                return -math.inf
            last_frame = start + len(rows) - 1
            states = self.graph.states_before(range(live[0], live[-1] + 1), len(rows), last_frame)
            if not states:
                return -math.inf
            keep = bool(self._on_piece) and share_bytes < KEPT_SHARE_BYTES
            cells, shares = self.scorer.score(batch.values, rows, states, keep)
            lattice.backward(arcs, cells, start, states.start, ahead, bits)
            alive = ahead[1] > -np.inf
            if self._on_piece:
                share_bytes += shares.nbytes
                weights = np.full(len(rows), weight)
                piece = Piece(rows, states, cells.mantissa, weights, shares if keep else None)
                kept.append((piece, cells))

        log_likelihood = lattice.log_likelihood(arcs, ahead)
        if self._on_piece and log_likelihood > -math.inf:
            current = np.append(np.zeros(n_states), 1.0)
            while kept:
                piece, cells = kept.pop()
                lattice.forward(arcs, cells, piece.states.start, current, weight, self.arc_counts)
                self._on_piece(piece)
            self.end_counts += weight * current[:n_states]
        return log_likelihood
