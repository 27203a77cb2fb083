"""MMI for connected speech: each transcript against the whole word loop."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.scaled import from_logs
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Posteriors, Sums, add_sums
from trellis_hmm.core.hmm.aligner import Tick
from trellis_hmm.core.hmm.batches import map_shards
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.hmm.tables import TableScorer, posteriors_through
from trellis_hmm.core.hmm.viterbi import log_densities
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.decoding_graph import FINISH, START, word_loop
from trellis_hmm.core.speech.search_kernel import DecodingGraph
from trellis_hmm.core.speech.training_graph import Branches, state_graph
from trellis_hmm.core.training.steps.ebw.objective import (
    MmiObjective,
    MmiResult,
    MmiStatistics,
)

_ACOUSTIC_SCALE = 0.03


@dataclass(frozen=True, eq=False)
class WordMmi(MmiObjective):
    """The denominator has unigram probabilities, since a stronger language model would hide the
    confusions that there are to learn from."""

    loop: Graph
    unigrams: Mapping[str, float]

    @classmethod
    def of(cls, model: AcousticModel, sequences: Sequences, scale: float | None) -> "WordMmi":
        assert sequences.transcripts is not None
        counts = defaultdict[str, float](float)
        for transcript, weight in zip(sequences.transcripts, sequences.weights, strict=True):
            for word in transcript.words:
                counts[word] += weight
        total = sum(counts.values())
        unigrams = {word: math.log(count / total) for word, count in counts.items()}
        numbered = {i: unigrams[w] for i, w in enumerate(model.inventory.lexicon) if w in unigrams}
        loop = model.weigh(flatten(word_loop(model.inventory, numbered, model.n_states), numbered))
        loop.require_memory(int(sequences.lengths.max()), math.inf, "ebw over the word loop")
        scales = np.full(len(sequences), scale or _ACOUSTIC_SCALE)
        return cls(sequences, np.zeros(len(sequences), np.int64), scales, loop, unigrams)

    def evaluate(self, models: Sequence[GraphModel], tick: Tick, ahead: bool = False) -> MmiResult:
        [model], sequences = models, self.sequences
        emissions, states = model.emissions, range(model.n_states)

        def run(shard: list[slice]) -> tuple[float, list[Sums]]:
            total, sides = 0.0, [emissions.new_sums() for _ in range(2 if ahead else 0)]
            for index in range(shard[0].start, shard[-1].stop):
                tick()
                one, (log_posterior, lead) = (
                    sequences.select(slice(index, index + 1)),
                    self._compare(model, index),
                )
                total += one.weights[0] * log_posterior
                # What the two sides agree on at a frame cancels, and is left out of both.
                for sums, occupancy in zip(sides, (lead, -lead), strict=False):
                    counted = Posteriors(
                        one.rows(), states, np.maximum(occupancy, 0.0), one.frame_weights()
                    )
                    emissions.accumulate(one.values, counted, sums)
            return total, sides

        totals, shards = zip(*map_shards(run, sequences, emissions), strict=True)
        sides = [emissions.statistics(add_sums(side)) for side in zip(*shards, strict=True)]
        return MmiResult(
            float(sum(totals)), np.zeros(0), [MmiStatistics(*sides)] if ahead else None
        )

    def statistics(
        self, index: int, model: GraphModel, result: MmiResult, tick: Tick
    ) -> MmiStatistics:
        [statistics] = self.evaluate([model], tick, ahead=True).statistics or []
        return statistics

    def _compare(self, model: GraphModel, index: int) -> tuple[float, Floats]:
        """log P(transcript | sequence), and the numerator's posteriors less the denominator's."""
        assert self.sequences.transcripts is not None
        transcript, one = self.sequences.transcripts[index], Sequences.pack([self.sequences[index]])
        scorer = TableScorer(from_logs(log_densities(model.emissions, one) * self.scales[0]))
        above, numerator = posteriors_through(model.graph(transcript), scorer, one)
        below, denominator = posteriors_through(self.loop, scorer, one)
        language = sum(self.unigrams[word] for word in transcript.words)
        return above + language - below, numerator - denominator


def flatten(graph: DecodingGraph, unigrams: Mapping[int, float]) -> Graph:
    """The same paths without the nodes that emit nothing, and with the unigrams on the arcs."""
    state, first, target, word, weight, _ = (part.tolist() for part in graph)
    emitting = [
        node for node, emitted in enumerate(state) if emitted >= 0 and node not in (START, FINISH)
    ]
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
        return [
            (numbers[node], probability) for node, probability in found.items() if node != FINISH
        ]

    onward = [reached(node) for node in emitting]
    ends = {index: found[FINISH] for index, found in enumerate(onward)}
    states = [state[node] for node in emitting]
    return state_graph(states, list(map(branches, onward)), branches(reached(START)), ends)
