"""Aligns sequences to any model's graphs: over all paths (the E-step), or along the best one.

`beam` is in nats, and an infinite one is exact. `tick` is called for each batch, and may raise.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values, offsets_of
from trellis_hmm.core.base.threads import parallel_map, serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.protocol import Posteriors, Sums, add_sums
from trellis_hmm.core.hmm.batches import map_shards
from trellis_hmm.core.hmm.clamping import clamped
from trellis_hmm.core.hmm.forward_backward import ForwardBackward
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.hmm.viterbi import Path, best_arcs

Tick = Callable[[], None]

LEAST_POSTERIOR = 1e-3
_THREADS_FROM_FRAMES = 2048  # Waking threads costs more than a short clip does.


@dataclass(frozen=True, eq=False)
class Statistics:
    """What one pass over weighted sequences found. Impossible sequences add nothing."""

    log_likelihoods: Floats  # (S,) unweighted; -inf where no path fits
    total: float  # their weighted sum over the possible sequences
    transitions: Floats  # expected counts, by transition id
    emissions: Any  # as the family has them

    def __add__(self, other: "Statistics") -> "Statistics":
        """As if one pass had gone over these sequences and then the other's."""
        return Statistics(
            np.concatenate([self.log_likelihoods, other.log_likelihoods]),
            self.total + other.total,
            self.transitions + other.transitions,
            self.emissions + other.emissions,
        )


class Alignment(NamedTuple):
    """The best paths of many sequences, end to end; -1 throughout an impossible one."""

    states: Ints  # (ΣT,)
    log_probabilities: Floats  # (S,)
    nodes: Ints  # (ΣT,) within each sequence's graph
    transition_ids: Ints  # (ΣT,) into each frame
    exit_ids: Ints  # (S,)


class SoftAlignment(NamedTuple):
    frames: StateFrames  # weighted by the state's posterior and the sequence's weight
    total: float  # the weighted log-likelihood
    transitions: Floats


def carry_on() -> None:
    """A tick that never stops the work."""


def log_likelihoods(model: GraphModel, sequences: Sequences, beam: float = math.inf) -> Floats:
    """(S,) log P(sequence), in nats; -inf where no path fits."""

    def run(shard: list[slice]) -> Floats:
        return _forward_backward(model, sequences, shard, beam, None)[0]

    return np.concatenate([[], *map_shards(run, sequences, model.emissions)])


def log_likelihood_table(models: Sequence[GraphModel], sequences: Sequences) -> Floats:
    """(S, H) the log-likelihood of every sequence under every model."""
    with serial_blas():
        each = map if sequences.n_frames < _THREADS_FROM_FRAMES else parallel_map
        return np.column_stack([*each(lambda model: log_likelihoods(model, sequences), models)])


def e_step(
    model: GraphModel,
    sequences: Sequences,
    *,
    beam: float = math.inf,
    tick: Tick = carry_on,
    values: Values | None = None,
) -> Statistics:
    """`values` are counted in place of the sequences' own, row for row: single-pass retraining."""
    counted = sequences.values if values is None else values

    def run(shard: list[slice]) -> tuple[Floats, Sums]:
        sums = model.emissions.new_sums()

        def accumulate(posteriors: Posteriors) -> None:
            tick()
            model.emissions.accumulate(counted, posteriors, sums)

        found, counts = _forward_backward(model, sequences, shard, beam, accumulate)
        return found, (counts, *sums)

    found, sums = zip(*map_shards(run, sequences, model.emissions), strict=True)
    log_likelihoods, (counts, *totals) = np.concatenate(found), add_sums(sums)
    emissions = model.emissions.statistics(tuple(totals))
    return Statistics(
        log_likelihoods, weighted_total(log_likelihoods, sequences), counts, emissions
    )


def align_softly(model: GraphModel, sequences: Sequences, beam: float, tick: Tick) -> SoftAlignment:
    """An E-step that keeps each state's frames, for trainers that need more than their sums."""

    def run(shard: list[slice]) -> tuple[Floats, Floats, list[tuple[Ints, Floats, Ints]]]:
        entries = []

        def keep(posteriors: Posteriors) -> None:
            tick()
            rows, states, occupancy, weights, _ = posteriors
            frames, columns = np.nonzero(occupancy > LEAST_POSTERIOR)
            weights = occupancy[frames, columns] * weights[frames]
            entries.append((rows[frames], weights, np.asarray(states)[columns]))

        return *_forward_backward(model, sequences, shard, beam, keep), entries

    found, counts, entries = zip(*map_shards(run, sequences, model.emissions), strict=True)
    columns = zip(*(entry for shard in entries for entry in shard), strict=True)
    rows, weights, states = map(np.concatenate, columns)
    frames = StateFrames.grouped(sequences.values, rows, weights, states, model.n_states)
    return SoftAlignment(
        frames, weighted_total(np.concatenate(found), sequences), reduce(add, counts)
    )


def align(
    model: GraphModel, sequences: Sequences, *, beam: float = math.inf, tick: Tick = carry_on
) -> Alignment:
    """Viterbi alignment. The beam applies to long graphs only."""

    def follow(graph: Graph, batch: Sequences) -> Alignment:
        tick()
        arcs, totals = best_arcs(graph, clamped(model.emissions, batch), batch, beam)
        nodes = np.append(graph.arcs.target.astype(np.int64), -1)[arcs]
        last = nodes[batch.lengths.cumsum() - 1]
        exits = np.where(last < 0, -1, len(graph.source) + last)
        ids = graph.transition_ids
        return Alignment(
            _through(graph.states, nodes), totals, nodes, _through(ids, arcs), _through(ids, exits)
        )

    def run(shard: list[slice]) -> list[Alignment]:
        return [
            follow(graph, batch)
            for graph, batches in _by_graph(model, sequences, shard)
            for batch in batches
        ]

    parts = [part for shard in map_shards(run, sequences, model.emissions) for part in shard]
    return Alignment(*map(np.concatenate, zip(*parts, strict=True)))


def best_paths(model: GraphModel, sequences: Sequences) -> list[Path]:
    found = align(model, sequences)
    paths = np.split(found.states, offsets_of(sequences.lengths)[1:-1])
    return [
        Path(path if score > -np.inf else path[:0], float(score))
        for path, score in zip(paths, found.log_probabilities, strict=True)
    ]


def viterbi_e_step(
    model: GraphModel, sequences: Sequences, *, beam: float = math.inf, tick: Tick = carry_on
) -> Statistics:
    """Like `e_step`, with all of each sequence's weight on its best path."""
    found = align(model, sequences, beam=beam, tick=tick)
    ids = np.concatenate([found.transition_ids, found.exit_ids])
    weights = np.concatenate([sequences.frame_weights(), sequences.weights])
    counts = np.bincount(ids + 1, weights, model.n_transitions + 1)[1:].astype(np.float64)
    frames = StateFrames.from_paths(sequences, found.states, model.n_states)
    total = weighted_total(found.log_probabilities, sequences)
    return Statistics(
        found.log_probabilities, total, counts, gather_statistics(model.emissions, frames)
    )


def weighted_total(log_likelihoods: Floats, sequences: Sequences) -> float:
    possible = log_likelihoods > -np.inf
    return math.fsum(log_likelihoods[possible] * sequences.weights[possible])


def _by_graph(
    model: GraphModel, sequences: Sequences, shard: list[slice]
) -> Iterator[tuple[Graph, list[Sequences]]]:
    """A shard's batches, each with the graph that all its sequences go through."""
    if sequences.transcripts is None:
        yield model.graph(), [sequences.select(batch) for batch in shard]
        return
    for s in range(shard[0].start, shard[-1].stop):
        yield model.graph(sequences.transcripts[s]), [sequences.select(slice(s, s + 1))]


def _forward_backward(
    model: GraphModel,
    sequences: Sequences,
    shard: list[slice],
    beam: float,
    on_posteriors: Callable[[Posteriors], None] | None,
) -> tuple[Floats, Floats]:
    """A shard's log-likelihoods, and with `on_posteriors`, its counts by transition id."""
    found, counts = [], np.zeros(model.n_transitions if on_posteriors else 0)
    for graph, batches in _by_graph(model, sequences, shard):
        recursion = ForwardBackward(graph, clamped(model.emissions, sequences), on_posteriors)
        found += [recursion.run(batch, beam) for batch in batches]
        if on_posteriors and graph.transition_ids is not None:
            np.add.at(counts, graph.transition_ids, recursion.counts)
        elif on_posteriors:
            counts += recursion.counts
    return np.concatenate(found), counts


def _through(table: Ints | None, indices: Ints) -> Ints:
    """`table[indices]`, where no table is the identity, and -1 stays -1."""
    return indices if table is None else np.where(indices < 0, -1, table[indices])
