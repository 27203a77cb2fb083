"""The expectation step: statistics over all paths, or over the best ones."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, offsets_of
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.protocol import Posteriors, add_sums
from trellis_hmm.core.inference.batches import map_shards
from trellis_hmm.core.inference.decoding import align
from trellis_hmm.core.inference.graph import graph_of
from trellis_hmm.core.inference.statistics import Statistics
from trellis_hmm.core.inference.sweeps import Sweeper
from trellis_hmm.core.models.hmm import Hmm


class _Shard(NamedTuple):
    log_likelihoods: Floats
    sums: tuple[Floats, ...]  # arcs, ends, then the scorer's


def expect(
    hmm: Hmm,
    sequences: Sequences,
    *,
    beam: float = math.inf,
    tick: Callable[[], None] = lambda: None,
) -> Statistics:
    """Forward-backward over `sequences`. `tick` is called for each batch, and may raise."""

    def accumulate(batches: list[Sequences]) -> _Shard:
        sums = scorer.new_sums()

        def add(piece: Posteriors) -> None:
            tick()
            scorer.accumulate(sequences.values, piece, sums)

        sweeper = Sweeper(hmm, add)
        log_likelihoods = np.concatenate([sweeper.run(batch, beam) for batch in batches])
        return _Shard(log_likelihoods, (sweeper.arc_counts, sweeper.end_counts, *sums))

    with serial_blas():
        graph, scorer = graph_of(hmm.chain), hmm.emissions
        shards = map_shards(accumulate, sequences, scorer)
    arc_counts, end_counts, *emission_sums = add_sums([shard.sums for shard in shards])
    log_likelihoods = np.concatenate([shard.log_likelihoods for shard in shards])
    counts = graph.as_matrix(arc_counts)
    return Statistics(
        log_likelihoods,
        weighted_total(log_likelihoods, sequences),
        counts[-1],
        counts[:-1],
        end_counts,
        scorer.statistics(tuple(emission_sums)),
    )


def expect_best_paths(hmm: Hmm, sequences: Sequences) -> Statistics:
    """Like `expect`, with all of each sequence's weight on its best path."""
    states, log_probabilities = align(hmm, sequences)
    start, transitions, ends = count_paths(states, sequences, hmm.n_states)
    frames = StateFrames.from_paths(sequences, states, hmm.n_states)
    return Statistics(
        log_probabilities,
        weighted_total(log_probabilities, sequences),
        start,
        transitions,
        ends,
        gather_statistics(hmm.emissions, frames),
    )


def count_paths(states: Ints, sequences: Sequences, n_states: int) -> tuple[Floats, Floats, Floats]:
    """Weighted counts of the first states, the transitions and the last states of paths."""
    bounds = offsets_of(sequences.lengths)
    previous = np.roll(states, 1)
    previous[bounds[:-1]] = n_states
    possible = states >= 0
    counts = np.zeros((n_states + 1, n_states))
    np.add.at(counts, (previous[possible], states[possible]), sequences.frame_weights()[possible])
    last = states[bounds[1:] - 1]
    ends = np.bincount(last[last >= 0], sequences.weights[last >= 0], n_states)
    return counts[-1], counts[:-1], ends.astype(np.float64)


def weighted_total(log_likelihoods: Floats, sequences: Sequences) -> float:
    possible = log_likelihoods > -np.inf
    return math.fsum(log_likelihoods[possible] * sequences.weights[possible])
