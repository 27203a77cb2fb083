"""Forward-backward over a batch: whole where it fits the cache, else in pieces."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values, offsets_of
from trellis_hmm.core.base.scaled import LN2, Cells
from trellis_hmm.core.base.threads import one_ahead
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.kernels import BLOCK
from trellis_hmm.core.emissions.protocol import Posteriors
from trellis_hmm.core.inference.batches import batch_frames
from trellis_hmm.core.inference.graph import graph_of, span_alive
from trellis_hmm.core.kernels import lattice, lockstep
from trellis_hmm.core.models.hmm import Hmm

KEPT_RESPONSIBILITY_BYTES = 64 * 2**20  # Past this, a long sequence is scored again instead.
_WIDEST_FINITE_BEAM = 1e6


class _Scored(NamedTuple):
    start: int  # the first frame, within the sequence
    rows: Ints
    states: range
    cells: Cells
    shares: Values | None


class Sweeper:
    """Sweeps batches for one thread. With `on_piece`, it also finds posteriors and counts arcs."""

    def __init__(self, hmm: Hmm, on_piece: Callable[[Posteriors], None] | None = None) -> None:
        self.graph, self.scorer = graph_of(hmm.chain), hmm.emissions
        self.arc_counts = np.zeros(len(self.graph.source) if on_piece else 0)
        self.end_counts = np.zeros(hmm.n_states)
        self._on_piece = on_piece
        self._work = lattice.Work.of(self.graph.arcs)
        self._states = range(hmm.n_states)
        self._is_long_chain = self.graph.is_long
        self._piece_frames = BLOCK if self._is_long_chain else batch_frames(self.scorer)

    def run(self, batch: Sequences, beam: float = math.inf) -> Floats:
        """Return the log-likelihoods. `beam` is in nats, and widens where it loses every path."""
        bits = float(beam) / LN2
        if self._is_long_chain or batch.lengths.max() > 2 * self._piece_frames:
            log_likelihoods = np.array([self._in_pieces(batch, s, bits) for s in range(len(batch))])
        else:
            log_likelihoods = self._whole(batch, bits)
        if beam < math.inf and (lost := log_likelihoods == -np.inf).any():
            log_likelihoods[lost] = self.run(batch.select(lost), widened(beam))
        return log_likelihoods

    def _whole(self, batch: Sequences, bits: float) -> Floats:
        rows = batch.rows()
        cells, shares = self.scorer.score(batch.values, rows, self._states, bool(self._on_piece))
        log_likelihoods, graph = np.empty(len(batch)), self.graph
        which, ends = (offsets_of(batch.lengths), batch.weights), self.end_counts
        # In lockstep, every sequence costs as much as the longest, and lanes come in eights.
        n_steps = (len(batch) + 7) * int(batch.lengths.max())
        if graph.mesh and bits == math.inf and n_steps <= 2 * len(rows):
            counts = np.zeros((graph.n_states + 1 if self._on_piece else 0, graph.n_states))
            lockstep.sweep(*graph.mesh, (*cells,), *which, counts, ends, log_likelihoods)
            if self._on_piece:
                self.arc_counts += counts[graph.source, graph.arcs.target]
        else:
            per_arc, work = self.arc_counts, self._work
            lattice.sweep(graph.arcs, cells, *which, bits, per_arc, ends, work, log_likelihoods)
        if self._on_piece:
            self._on_piece(
                Posteriors(rows, self._states, cells.mantissa, batch.frame_weights(), shares)
            )
        return log_likelihoods

    def _in_pieces(self, batch: Sequences, index: int, bits: float) -> float:
        length, weight = int(batch.lengths[index]), float(batch.weights[index])
        pieces = self._scored_backwards(batch.values, int(batch.starts[index]), length)
        kept: list[_Scored] = []
        log_likelihood = -math.inf
        # A long chain's windows depend on the pass so far, so its scores cannot run ahead.
        for piece in pieces if self._is_long_chain else one_ahead(pieces):
            start, rows, states, cells, _ = piece
            is_last = start + len(rows) == length
            found = lattice.backward(
                self.graph.arcs, cells, start, states.start, is_last, bits, self._work
            )
            if start == 0:
                log_likelihood = found
            if self._on_piece:
                kept.append(piece)

        if self._on_piece and log_likelihood > -math.inf:
            finished = self._forwards(kept, weight)
            for done in finished if self._is_long_chain else one_ahead(finished):
                self._on_piece(done)
            self.end_counts += weight * self._work.current[:-1]
        return log_likelihood

    def _scored_backwards(self, values: Values, first_row: int, length: int) -> Iterator[_Scored]:
        """A sequence's pieces from its end, until the start or until no path is left."""
        responsibility_bytes = 0
        for start in reversed(range(0, length, self._piece_frames)):
            stop = min(start + self._piece_frames, length)
            states = self._window(start, stop, length) if self._is_long_chain else self._states
            if not states:
                return
            rows = np.arange(first_row + start, first_row + stop)
            keep = bool(self._on_piece) and responsibility_bytes < KEPT_RESPONSIBILITY_BYTES
            cells, shares = self.scorer.score(values, rows, states, keep)
            responsibility_bytes += 0 if shares is None else shares.nbytes
            yield _Scored(start, rows, states, cells, shares)

    def _window(self, start: int, stop: int, length: int) -> range:
        """The states that a path can be in from frame `start`, given those alive at `stop`."""
        exponents = (
            self.graph.arcs.end_exponent if stop == length else self._work.ahead[stop % 2, 1]
        )
        return self.graph.states_before(span_alive(exponents), stop - start, stop - 1)

    def _forwards(self, kept: list[_Scored], weight: float) -> Iterator[Posteriors]:
        while kept:
            start, rows, states, cells, shares = kept.pop()
            lattice.forward(
                self.graph.arcs,
                cells,
                states.start,
                start == 0,
                weight,
                self.arc_counts,
                self._work,
            )
            yield Posteriors(rows, states, cells.mantissa, np.full(len(rows), weight), shares)


def widened(beam: float) -> float:
    """The next beam to try, after one that lost every path."""
    return 4 * beam if beam < _WIDEST_FINITE_BEAM else math.inf
