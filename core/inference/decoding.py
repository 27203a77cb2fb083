"""Best paths."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, offsets_of
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.memory import require_memory
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.kernels import BLOCK
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.inference.batches import map_shards
from trellis_hmm.core.inference.graph import graph_of, span_alive
from trellis_hmm.core.kernels import viterbi
from trellis_hmm.core.kernels.lattice import Arcs
from trellis_hmm.core.models.hmm import Chain, Hmm

_STEP_CELLS = 2**15  # Scores become logs while they are still in the cache.


class Path(NamedTuple):
    states: Ints  # (T,), or empty if no path fits
    log_probability: float  # of the path and the sequence together; -inf if no path fits


class Alignment(NamedTuple):
    """The best paths of many sequences, end to end."""

    states: Ints  # (ΣT,); -1 throughout an impossible sequence
    log_probabilities: Floats  # (S,)


class _Search(NamedTuple):
    arcs: Arcs
    logs: tuple[Floats, Floats, Floats]  # of the arcs, the dense matrix by target, and the ends
    state_after: Ints  # each arc's target, and -1 for no arc

    def run(self, scores: Floats, lengths: Ints) -> Alignment:
        """Uses up `scores` (ΣT, N)."""
        taken = np.empty(len(scores), np.int64)
        totals = viterbi.best_paths(self.arcs, *self.logs, scores, offsets_of(lengths), taken)
        return Alignment(self.state_after[taken], totals)


@derived_once
def _search_of(chain: Chain) -> _Search:
    arcs, n = graph_of(chain).arcs, chain.n_states
    log_arcs = as_logs(arcs.mantissa, arcs.exponent)
    log_dense = np.full(arcs.dense.shape, -np.inf)
    if log_dense.size:
        log_dense[:n, :n] = log_arcs[: n * n].reshape(n, n).T
    logs = log_arcs, log_dense, as_logs(arcs.end_mantissa, arcs.end_exponent)
    return _Search(arcs, logs, np.append(arcs.target.astype(np.int64), -1))


def best_path_through(chain: Chain, scores: Floats) -> Path:
    """For one sequence whose frames are already scored: (T, N), in place of log-densities."""
    own = np.array(scores, np.float64, order="C")
    states, [total] = _search_of(chain).run(own, np.array([len(own)]))
    return Path(states if total > -np.inf else states[:0], float(total))


def best_paths(hmm: Hmm, sequences: Sequences) -> list[Path]:
    states, log_probabilities = align(hmm, sequences)
    paths = np.split(states, offsets_of(sequences.lengths)[1:-1])
    return [
        Path(path if score > -np.inf else path[:0], float(score))
        for path, score in zip(paths, log_probabilities, strict=True)
    ]


def align(hmm: Hmm, sequences: Sequences) -> Alignment:
    longest = int(sequences.lengths.max())
    require_memory(8 * longest * hmm.n_states, f"decoding {longest:,} frames")
    search, is_long = _search_of(hmm.chain), graph_of(hmm.chain).is_long

    def decode(batch: Sequences) -> Alignment:
        if is_long:
            return search.run(_windowed_log_densities(hmm, batch), batch.lengths)
        return search.run(log_densities(hmm.emissions, batch), batch.lengths)

    with serial_blas():
        scorer = hmm.emissions
        shards = map_shards(lambda batches: list(map(decode, batches)), sequences, scorer)
    parts = [part for shard in shards for part in shard]
    return Alignment(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def log_densities(emissions: Emissions, sequences: Sequences) -> Floats:
    """(ΣT, N) the log-density of every frame in every state."""
    scorer, rows = emissions, sequences.rows()
    step = max(_STEP_CELLS // scorer.n_states // BLOCK, 1) * BLOCK
    table = np.empty((len(rows), scorer.n_states))
    for start in range(0, len(rows), step):
        cells, _ = scorer.score(
            sequences.values, rows[start : start + step], range(scorer.n_states)
        )
        table[start : start + step] = as_logs(*cells)
    return table


def _windowed_log_densities(hmm: Hmm, sequences: Sequences) -> Floats:
    """The same, with -inf where a state cannot be reached, or cannot reach an exit in time."""
    graph, scorer, rows = graph_of(hmm.chain), hmm.emissions, sequences.rows()
    table = np.full((len(rows), hmm.n_states), -np.inf)
    for first, end in pairwise(offsets_of(sequences.lengths).tolist()):
        states = span_alive(graph.arcs.end_exponent)
        for stop in range(end, first, -BLOCK):
            own = slice(max(stop - BLOCK, first), stop)
            if states := graph.states_before(states, BLOCK, stop - 1 - first):
                cells, _ = scorer.score(sequences.values, rows[own], states)
                table[own, states.start : states.stop] = as_logs(*cells)
    return table
