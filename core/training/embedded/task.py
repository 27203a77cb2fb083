"""Embedded training: each sequence runs through its transcript's graph; the counts are pooled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints, Values
from trellis_hmm.core.base.scaled import as_logs
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.state_frames import StateFrames
from trellis_hmm.core.emissions.assigned import gather_statistics
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.emissions.protocol import Posteriors
from trellis_hmm.core.inference.decoding import Alignment
from trellis_hmm.core.inference.expectation import weighted_total
from trellis_hmm.core.inference.statistics import Statistics
from trellis_hmm.core.models.hmm import Hmm
from trellis_hmm.core.recognition.pool import stays_of
from trellis_hmm.core.recognition.transcripts import Transcript
from trellis_hmm.core.training.task import LabelTask

Result = TypeVar("Result")

_MOST_SHARDS = 16


class Scored:
    """One sequence's densities in some of the pool's states."""

    def __init__(self, mixtures: GaussianMixtures, states: Ints, frames: Values) -> None:
        self._mixtures, self._frames, self._states = mixtures, frames, states
        self.cells, _ = mixtures.score(frames, np.arange(len(frames)), states)

    def add_to(self, total: GaussianStatistics, posteriors: Floats, weight: float) -> None:
        sums, rows = self._mixtures.new_sums(), np.arange(len(posteriors))
        counted = np.ascontiguousarray(posteriors), np.full(len(rows), weight)
        self._mixtures.accumulate(self._frames, Posteriors(rows, self._states, *counted), sums)
        for name, values in vars(self._mixtures.statistics(sums)).items():
            getattr(total, name)[:] += values


def over_shards(work: Callable[[Sequences], Result], sequences: Sequences) -> list[Result]:
    """The division does not depend on the number of threads, so neither do the sums."""
    runs = sequences.runs(sequences.n_frames // _MOST_SHARDS + 1)
    return parallel_map(lambda run: work(sequences.select(run)), runs)


@dataclass(frozen=True, eq=False)
class EmbeddedTask(LabelTask):
    """With this as their task, the steps that train one label's HMM train the pool."""

    transcripts: Mapping[int, Transcript]  # by each sequence's first row

    def expect(self, hmm: Hmm, progress: float) -> Statistics:
        mixtures, stays = as_mixtures(hmm.emissions), stays_of(hmm.chain)

        def count(shard: Sequences) -> tuple[Floats, Floats, GaussianStatistics]:
            moments, found = mixtures.no_statistics(), np.empty(len(shard))
            counts = np.zeros((2, hmm.n_states))
            for index, (start, weight) in enumerate(zip(shard.starts, shard.weights, strict=True)):
                self.monitor.report(progress)
                graph = self.transcripts[start].graph
                scored = Scored(mixtures, graph.states, shard[index])
                found[index], posteriors, stayed = graph.sweep(stays, scored.cells, self.rules.beam)
                scored.add_to(moments, posteriors, weight)
                counts[:, graph.states] += weight * np.array([stayed, posteriors.sum(axis=0)])
            return found, counts, moments

        found, counts, moments = zip(*over_shards(count, self.sequences), strict=True)
        stayed, visited = reduce(add, counts)
        return self._statistics(np.concatenate(found), stayed, visited, reduce(add, moments))

    def expect_best_paths(self, hmm: Hmm) -> Statistics:
        paths = self.best_nodes(hmm)
        states, found = self._as_states(paths)
        is_stay = np.concatenate([np.diff(nodes, append=-1) == 0 for nodes, _ in paths])
        frames = StateFrames.from_paths(self.sequences, states, hmm.n_states)
        stayed = np.bincount(states, is_stay * self.sequences.frame_weights(), hmm.n_states)
        moments = gather_statistics(as_mixtures(hmm.emissions), frames)
        return self._statistics(found, stayed.astype(np.float64), frames.totals(), moments)

    def align(self, hmm: Hmm) -> Alignment:
        return self._as_states(self.best_nodes(hmm))

    def best_nodes(self, hmm: Hmm) -> list[tuple[Ints, float]]:
        """Each sequence's best path through its own graph, with its log-probability."""

        def follow(index: int) -> tuple[Ints, float]:
            graph = self.transcripts[self.sequences.starts[index]].graph
            scored = Scored(as_mixtures(hmm.emissions), graph.states, self.sequences[index])
            return graph.best_path(stays_of(hmm.chain), as_logs(*scored.cells))

        return parallel_map(follow, range(len(self.sequences)))

    def _as_states(self, paths: list[tuple[Ints, float]]) -> Alignment:
        graphs = [self.transcripts[start].graph for start in self.sequences.starts]
        states = [g.states[g.columns[nodes]] for g, (nodes, _) in zip(graphs, paths, strict=True)]
        return Alignment(np.concatenate(states), np.array([total for _, total in paths]))

    def _statistics(
        self, found: Floats, stayed: Floats, visited: Floats, moments: GaussianStatistics
    ) -> Statistics:
        total, left = weighted_total(found, self.sequences), np.maximum(visited - stayed, 0.0)
        return Statistics(found, total, np.zeros(len(stayed)), np.diag(stayed), left, moments)
