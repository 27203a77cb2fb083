"""Maximum mutual information for connected speech: each transcript against the whole word loop."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.scaled import from_logs
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.protocol import Posteriors, Sums, add_sums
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

DEFAULT_SCALE = 0.03


@dataclass(frozen=True, eq=False)
class WordMmi(MmiObjective):
    """The denominator has unigram probabilities, since a stronger language model would hide the
    confusions that there are to learn from."""

    loop: Graph
    unigrams: Mapping[str, float]

    @classmethod
    def between(cls, model: AcousticModel, sequences: Sequences) -> "WordMmi":
        assert sequences.transcripts is not None
        counts = Counter(word for transcript in sequences.transcripts for word in transcript.words)
        unigrams = {word: math.log(count / counts.total()) for word, count in counts.items()}
        numbered = {i: unigrams[w] for i, w in enumerate(model.inventory.lexicon) if w in unigrams}
        loop = model.weigh(flatten(word_loop(model.inventory, numbered, model.n_states), numbered))
        loop.require_memory(int(sequences.lengths.max()), math.inf, "ebw over the word loop")
        truth, scales = np.zeros(len(sequences), np.int64), np.ones(len(sequences))
        return cls(sequences, truth, np.zeros(1), scales, 0.0, loop, unigrams)

    def evaluate(self, hmms: Sequence[GraphModel]) -> MmiResult:
        def evaluate(index: int) -> float:
            return self._compare(hmms[0], index)[0]

        logs = parallel_map(evaluate, range(len(self.sequences)))
        return MmiResult(float(self.sequences.weights @ logs), np.zeros(0))

    def evaluate_with_statistics(
        self, hmms: Sequence[GraphModel], tick: Callable[[], None]
    ) -> MmiResult:
        tick()
        return self.evaluate(hmms)

    def statistics(
        self, label: int, hmm: GraphModel, result: MmiResult, tick: Callable[[], None]
    ) -> MmiStatistics:
        """What the two sides agree on at a frame cancels, and is left out of both."""
        sequences, emissions = self._normalised, hmm.emissions

        def gather(shard: list[slice]) -> tuple[Sums, Sums]:
            sides = emissions.new_sums(), emissions.new_sums()
            for index in range(shard[0].start, shard[-1].stop):
                tick()
                one, (_, lead) = (
                    sequences.select(slice(index, index + 1)),
                    self._compare(hmm, index),
                )
                for sums, sign in zip(sides, (1, -1), strict=True):
                    occupancy, states = np.maximum(sign * lead, 0.0), range(hmm.n_states)
                    counted = Posteriors(one.rows(), states, occupancy, one.frame_weights())
                    emissions.accumulate(one.values, counted, sums)
            return sides

        sides = zip(*map_shards(gather, sequences, emissions), strict=True)
        return MmiStatistics(*(emissions.statistics(add_sums(side)) for side in sides))

    def _compare(self, hmm: GraphModel, index: int) -> tuple[float, Floats]:
        """log P(transcript | sequence), and the numerator's posteriors less the denominator's."""
        assert self.sequences.transcripts is not None
        transcript, one = self.sequences.transcripts[index], Sequences.pack([self.sequences[index]])
        scorer = TableScorer(from_logs(log_densities(hmm.emissions, one) * self.scales[0]))
        above, numerator = posteriors_through(hmm.graph(transcript), scorer, one)
        below, denominator = posteriors_through(self.loop, scorer, one)
        language = sum(self.unigrams[word] for word in transcript.words)
        return above + language - below, numerator - denominator


def flatten(network: DecodingGraph, unigrams: Mapping[int, float]) -> Graph:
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
    return state_graph(states, list(map(branches, onward)), branches(reached(START)), ends)
