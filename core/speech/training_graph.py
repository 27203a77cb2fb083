"""The training graph: every way to say a transcript: any pronunciation, with or without pauses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.hmm.graph import Graph
from trellis_hmm.core.speech.inventory import SILENCE, Context, Inventory, place_in_word

PAUSE_PROBABILITY = 0.5
_EDGE = -1  # The start or the end of the recording, in place of a unit.


Branches = Sequence[tuple[int, float]]
"""Where a path can go on leaving a node, and with what probability."""


class TrainingGraph(NamedTuple):
    """It holds no parameter of the model, so it serves a whole training."""

    graph: Graph
    turns: Ints  # (n,) each node's place in `units`
    positions: Ints  # (n,) within its unit
    units: list[tuple[int | None, str]]  # each with its word's position; None for a pause
    places: list[str]  # of each unit, in its word


class Transcript:
    """Words as the lexicon spells them. Their graph is kept for as long as the inventory lasts."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words = tuple(words)
        self._compiled: tuple[Inventory, TrainingGraph] | None = None

    def compiled(self, inventory: Inventory) -> TrainingGraph:
        if self._compiled is None or self._compiled[0] is not inventory:
            self._compiled = inventory, compose(self.words, inventory)
        return self._compiled[1]


def with_transcripts(sequences: Sequences, words: Sequence[tuple[str, ...]]) -> Sequences:
    distinct = {sentence: Transcript(sentence) for sentence in set(words)}
    return replace(sequences, transcripts=np.array([distinct[sentence] for sentence in words]))


def state_graph(
    states: list[int], onward: list[Branches], starts: Branches, ends: Mapping[int, float]
) -> Graph:
    """Every node gets a self-loop. Transition id 0 starts; 1 + 2j stays in j, and 2 + 2j leaves."""
    nodes, loops, leaving = np.array(states), np.arange(len(states)), [*onward, starts]
    branches = np.fromiter(chain.from_iterable(leaving), [("to", np.int64), ("p", np.float64)])
    origins = np.arange(len(leaving)).repeat(list(map(len, leaving)))
    source, target = np.append(loops, origins), np.append(loops, branches["to"])
    probabilities = np.append(np.ones(len(nodes)), branches["p"])
    ids = np.append(1 + 2 * nodes, np.append(2 + 2 * nodes, 0)[origins])
    order, exits = np.lexsort((ids, probabilities, target, source)), np.zeros(len(nodes))
    exits[list(ends)] = list(ends.values())
    graph = Graph.build(source[order], target[order], probabilities[order], exits)
    return replace(graph, states=nodes, transition_ids=np.append(ids[order], 2 + 2 * nodes))


def compose(words: Sequence[str], inventory: Inventory) -> TrainingGraph:
    """A unit gets a copy for each pair of neighbours that it can have, across words too."""
    units, places, links = _spell(words, inventory)
    seen_as = [*(inventory.context(unit) for _, unit in units), SILENCE]
    lefts, rights = [set[str]() for _ in seen_as], [set[str]() for _ in seen_as]
    for before, after, _ in links:
        rights[before].add(seen_as[after])
        lefts[after].add(seen_as[before])

    states: list[int] = []
    owners: list[tuple[int, int]] = []
    onward: list[Branches] = []
    entries: dict[tuple[int, str], list[int]] = {}
    exits: dict[tuple[int, str], list[int]] = {}
    for turn, (_, unit) in enumerate(units):
        for left, right in product(sorted(lefts[turn]), sorted(rights[turn])):
            entries.setdefault((turn, left), []).append(len(states))
            context = Context(left, right, places[turn])
            for position, state in enumerate(inventory.states_of(unit, context)):
                states.append(state)
                owners.append((turn, position))
                onward.append([(len(states), 1.0)])
            onward[-1] = []
            exits.setdefault((turn, right), []).append(len(states) - 1)

    starts, ends = list[tuple[int, float]](), dict[int, float]()
    for before, after, probability in links:
        branches = [(node, probability) for node in entries.get((after, seen_as[before]), [])]
        if before == _EDGE:
            starts += branches
        for node in exits.get((before, seen_as[after]), []):
            onward[node] = [*onward[node], *branches]
            if after == _EDGE:
                ends[node] = probability
    turns, positions = np.array(owners).T
    return TrainingGraph(state_graph(states, onward, starts, ends), turns, positions, units, places)


def _spell(
    words: Sequence[str], inventory: Inventory
) -> tuple[list[tuple[int | None, str]], list[str], list[tuple[int, int, float]]]:
    """The units, each with its word's position; their places in it; and the links between them."""
    units: list[tuple[int | None, str]] = []
    places: list[str] = []
    links: list[tuple[int, int, float]] = []

    def add(word: int | None, unit: str, after: Branches, probability: float) -> Branches:
        links.extend((before, len(units), probability * reached) for before, reached in after)
        units.append((word, unit))
        return [(len(units) - 1, 1.0)]

    def maybe_pause(after: Branches) -> Branches:
        if SILENCE not in inventory.units:
            return after
        straight = [(before, reached * (1 - PAUSE_PROBABILITY)) for before, reached in after]
        places.append(Context().place)
        return [*straight, *add(None, SILENCE, after, PAUSE_PROBABILITY)]

    loose = maybe_pause([(_EDGE, 1.0)])
    for index, word in enumerate(words):
        pronunciations, finished = inventory.pronunciations(word), list[tuple[int, float]]()
        for first, *rest in pronunciations:
            last = add(index, first, loose, 1 / len(pronunciations))
            for unit in rest:
                last = add(index, unit, last, 1.0)
            finished += last
            places += (place_in_word(i == 0, i == len(rest)) for i in range(len(rest) + 1))
        loose = maybe_pause(finished)
    return units, places, [*links, *((before, _EDGE, probability) for before, probability in loose)]
