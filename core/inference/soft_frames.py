"""Forward-backward that keeps each state's frames, for trainers that need more than moments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.protocol import Posteriors, add_sums
from trellis_hmm.core.inference.batches import map_shards
from trellis_hmm.core.inference.expectation import weighted_total
from trellis_hmm.core.inference.graph import graph_of
from trellis_hmm.core.inference.sweeps import Sweeper
from trellis_hmm.core.models.hmm import Hmm

LEAST_POSTERIOR = 1e-3

_Entries = tuple[Ints, Floats, Ints]  # rows, weights, states


class SoftAlignment(NamedTuple):
    frames: StateFrames  # weighted by the state's posterior and the sequence's weight
    total: float  # the weighted log-likelihood
    start: Floats  # expected counts, as in Statistics
    transitions: Floats
    ends: Floats


def align_softly(
    hmm: Hmm, sequences: Sequences, beam: float, tick: Callable[[], None]
) -> SoftAlignment:
    def collect(batches: list[Sequences]) -> tuple[Floats, tuple[Floats, ...], list[_Entries]]:
        entries: list[_Entries] = []

        def keep(piece: Posteriors) -> None:
            tick()
            frames, columns = np.nonzero(piece.occupancy > LEAST_POSTERIOR)
            weights = piece.occupancy[frames, columns] * piece.weights[frames]
            entries.append((piece.rows[frames], weights, np.asarray(piece.states)[columns]))

        sweeper = Sweeper(hmm, keep)
        log_likelihoods = np.concatenate([sweeper.run(batch, beam) for batch in batches])
        return log_likelihoods, (sweeper.arc_counts, sweeper.end_counts), entries

    with serial_blas():
        shards = map_shards(collect, sequences, hmm.emissions)
    log_likelihoods, sums, entries = zip(*shards, strict=True)
    fields = zip(*(entry for shard in entries for entry in shard), strict=True)
    rows, weights, states = (np.concatenate(field) for field in fields)
    arc_counts, end_counts = add_sums(sums)
    counts = graph_of(hmm.chain).as_matrix(arc_counts)
    return SoftAlignment(
        StateFrames.grouped(sequences.values, rows, weights, states, hmm.n_states),
        weighted_total(np.concatenate(log_likelihoods), sequences),
        counts[-1],
        counts[:-1],
        end_counts,
    )
