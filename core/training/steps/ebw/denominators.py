"""The graphs of all that competes with a transcript, each with the transcripts' probabilities."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import Tick, align
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.speech.acoustic_model import TRAINING_BEAM, AcousticModel
from trellis_hmm.core.speech.decoding_graph import FINISH, START, word_loop
from trellis_hmm.core.speech.search_kernel import DecodingGraph
from trellis_hmm.core.speech.training_graph import Branches, state_graph

DenominatorKind = Literal["auto", "words", "states"]

_MOST_LOOP_WORDS = 200  # The loop has an arc from the end of every word to the start of every word.
_LOOP_SCALE, _BIGRAM_SCALE = 0.03, 0.08
_BEAM = 10.0  # in nats, after the acoustic scale


class Denominator(NamedTuple):
    graph: Graph
    beam: float
    log_probabilities: Floats  # (S,) of each sequence's transcript in the graph
    scale: float  # the acoustic scale that suits it


def denominator_for(
    model: AcousticModel, sequences: Sequences, kind: DenominatorKind, tick: Tick
) -> Denominator:
    assert sequences.transcripts is not None
    sentences = [transcript.words for transcript in sequences.transcripts]
    words = set[str]().union(*sentences)
    if kind == "auto":
        is_small = len(words) <= _MOST_LOOP_WORDS and not model.inventory.tree
        kind = "words" if is_small and words <= model.inventory.lexicon.keys() else "states"
    if kind == "states":
        return _state_bigram(model, sequences, tick)
    if unknown := sorted(words - model.inventory.lexicon.keys()):
        raise InvalidInput(f"ebw: a loop of words needs pronunciations for {named(unknown)}")
    return _word_loop(model, sentences, sequences)


def _word_loop(
    model: AcousticModel, sentences: list[tuple[str, ...]], sequences: Sequences
) -> Denominator:
    """Exact, and with unigrams: a stronger model would hide the confusions to learn from."""
    counts = defaultdict[str, float](float)
    for sentence, weight in zip(sentences, sequences.weights, strict=True):
        for word in sentence:
            counts[word] += weight
    total = sum(counts.values())
    unigrams = {word: math.log(count / total) for word, count in counts.items()}
    numbered = {i: unigrams[w] for i, w in enumerate(model.inventory.lexicon) if w in unigrams}
    graph = model.weigh(_flatten(word_loop(model.inventory, numbered, model.n_states), numbered))
    graph.require_memory(int(sequences.lengths.max()), math.inf, "ebw over the word loop")
    logs = [sum(unigrams[word] for word in sentence) for sentence in sentences]
    return Denominator(graph, math.inf, np.array(logs), _LOOP_SCALE)


def _state_bigram(model: AcousticModel, sequences: Sequences, tick: Tick) -> Denominator:
    """A node for each state, joined as the best paths join them, whatever the vocabulary's size."""
    found, n = align(model, sequences, beam=TRAINING_BEAM, tick=tick), model.n_states
    owners = np.arange(len(sequences)).repeat(sequences.lengths)
    is_first = np.diff(owners, prepend=-1) > 0
    entered = np.flatnonzero(is_first | (np.diff(found.nodes, prepend=-1) != 0))
    # State n stands for the start and for the end.
    source = np.append(
        np.where(is_first[entered], n, found.states[entered - 1]),
        found.states[sequences.lengths.cumsum() - 1],
    )
    target = np.append(found.states[entered], np.full(len(sequences), n))
    owners = np.append(owners[entered], np.arange(len(sequences)))
    pairs, arcs = np.unique(source * (n + 1) + target, return_inverse=True)
    counts, (source, target) = np.bincount(arcs, sequences.weights[owners]), np.divmod(pairs, n + 1)
    probabilities = counts / np.bincount(source, counts)[source]

    onward: list[list[tuple[int, float]]] = [[] for _ in range(n + 1)]
    ends = {}
    for i, j, probability in zip(
        source.tolist(), target.tolist(), probabilities.tolist(), strict=True
    ):
        if j == n:
            ends[i] = probability
        else:
            onward[i].append((j, probability))
    graph = model.weigh(state_graph(list(range(n)), list(onward[:n]), onward[n], ends))
    logs = np.bincount(owners, np.log(probabilities)[arcs]).astype(np.float64)
    return Denominator(replace(graph, states=None), _BEAM, logs, _BIGRAM_SCALE)


def _flatten(graph: DecodingGraph, unigrams: Mapping[int, float]) -> Graph:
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
