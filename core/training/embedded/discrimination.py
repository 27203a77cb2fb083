"""Maximum mutual information for connected speech: each transcript against the whole word loop."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import cast

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.scaled import LN2, Cells, as_logs
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.emissions.gmm.statistics import GaussianStatistics
from trellis_hmm.core.kernels.search import Network
from trellis_hmm.core.models.hmm import Hmm
from trellis_hmm.core.models.speech import Inventory
from trellis_hmm.core.recognition.graphs import Branches, StateGraph
from trellis_hmm.core.recognition.network import FINISH, START, word_loop
from trellis_hmm.core.recognition.pool import stays_of
from trellis_hmm.core.training.discriminative.mutual_information import (
    Contrast,
    Judgement,
    MutualInformation,
)
from trellis_hmm.core.training.embedded.task import EmbeddedTask, Scored, over_shards

DEFAULT_SCALE = 0.03


@dataclass(frozen=True, eq=False)
class SpokenInformation(MutualInformation):
    """The pool is the only label. The rivals have unigram odds, since a stronger language model
    would hide the confusions that there are to learn from."""

    task: EmbeddedTask
    loop: StateGraph
    log_odds: Mapping[int, float]  # of each transcript in the loop, by its sequence's first row

    @classmethod
    def between(
        cls, task: EmbeddedTask, words: Sequence[Sequence[str]], inventory: Inventory, n_states: int
    ) -> "SpokenInformation":
        sequences, counts = task.sequences, Counter(word for own in words for word in own)
        odds = {word: math.log(count / counts.total()) for word, count in counts.items()}
        unigrams = {i: odds[word] for i, word in enumerate(inventory.lexicon) if word in odds}
        loop = flatten(word_loop(inventory, unigrams, n_states), unigrams)
        loop.require_memory(int(sequences.lengths.max()), "ebw over the word loop")
        totals = [sum(odds[word] for word in own) for own in words]
        by_row = dict(zip(sequences.starts.tolist(), totals, strict=True))
        truth, scales = np.zeros(len(sequences), np.int64), np.ones(len(sequences))
        return cls(sequences, truth, np.zeros(1), scales, 0.0, task, loop, by_row)

    def judge(self, hmms: Sequence[Hmm]) -> Judgement:
        def judge(shard: Sequences) -> float:
            return sum(weight * log for weight, log, _, _ in self._compare(hmms[0], shard))

        return Judgement(sum(over_shards(judge, self.sequences)), np.zeros(0))

    def judge_ahead(self, hmms: Sequence[Hmm], tick: Callable[[], None]) -> Judgement:
        tick()
        return self.judge(hmms)

    def contrast(
        self, label: int, hmm: Hmm, judgement: Judgement, tick: Callable[[], None]
    ) -> Contrast:
        """What the two sides agree on at a frame cancels, and is left out of both."""

        def gather(shard: Sequences) -> Contrast:
            true, rival = (as_mixtures(hmm.emissions).no_statistics() for _ in range(2))
            for weight, _, scored, lead in self._compare(hmm, shard):
                tick()
                scored.add_to(true, np.maximum(lead, 0.0), weight)
                scored.add_to(rival, np.maximum(-lead, 0.0), weight)
            return Contrast(true, rival)

        sides = zip(*over_shards(gather, self._normalised), strict=True)
        return Contrast(*(reduce(add, side) for side in sides))

    def own_statistics(self, label: int, hmm: Hmm, tick: Callable[[], None]) -> GaussianStatistics:
        return cast(
            GaussianStatistics,
            replace(self.task, sequences=self._normalised).expect(hmm, 0.0).emissions,
        )

    def _compare(self, hmm: Hmm, shard: Sequences) -> Iterator[tuple[float, float, Scored, Floats]]:
        """Each weight, log P(transcript | sequence), scores, and true less rival posteriors."""
        stays = stays_of(hmm.chain)
        for frames, start, weight in zip(shard, shard.starts, shard.weights, strict=True):
            scored = Scored(as_mixtures(hmm.emissions), self.loop.states, frames)
            bits = as_logs(*scored.cells) * (self.scales[0] / LN2)
            whole = np.floor(np.maximum(bits, -1e300))
            cells = Cells(np.exp2(np.maximum(bits - whole, 0.0)), whole)
            graph = self.task.transcripts[start].graph
            own = np.searchsorted(self.loop.states, graph.states)
            true, posteriors, _ = graph.sweep(stays, Cells(*(part[:, own] for part in cells)))
            everything, lead, _ = self.loop.sweep(stays, cells)
            lead *= -1
            lead[:, own] += posteriors
            yield float(weight), true + self.log_odds[start] - everything, scored, lead


def flatten(network: Network, unigrams: Mapping[int, float]) -> StateGraph:
    """The same paths without the nodes that emit nothing, and with the words' odds on the arcs."""
    state, first, target, word, weight, _ = (part.tolist() for part in network)
    emitting = [node for node, own in enumerate(state) if own >= 0 and node not in (START, FINISH)]
    numbers = {node: index for index, node in enumerate(emitting)}

    def reached(node: int) -> dict[int, float]:
        found, pending = defaultdict[int, float](float), [(node, 0.0)]
        for source, total in pending:
            for arc in range(first[source], first[source + 1]):
                log = total + weight[arc] + unigrams.get(word[arc], 0.0)
                if state[target[arc]] < 0:
                    pending.append((target[arc], log))
                else:
                    found[target[arc]] += math.exp(log)
        return found

    def branches(found: dict[int, float]) -> Branches:
        return [(numbers[node], chance) for node, chance in found.items() if node != FINISH]

    onward = [reached(node) for node in emitting]
    ends = {index: found[FINISH] for index, found in enumerate(onward)}
    states = [state[node] for node in emitting]
    return StateGraph.of(states, list(map(branches, onward)), branches(reached(START)), ends)
