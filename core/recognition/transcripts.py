"""The graph of every way to say a transcript: any pronunciation, with or without pauses."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from trellis_hmm.core.base.wording import named
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.speech import SILENCE, Inventory
from trellis_hmm.core.recognition.graphs import Branches, StateGraph

PAUSE_CHANCE = 0.5
_EDGE = -1  # The start or the end of the recording, in place of a unit.


class Place(NamedTuple):
    """What a node stands for."""

    word: int | None  # its position in the transcript; None in a pause
    turn: int  # the same for the nodes of one unit, and different for the next unit's
    unit: str
    position: int  # within the unit


class Transcript(NamedTuple):
    graph: StateGraph
    places: list[Place]


def words_of(transcript: str, inventory: Inventory, where: str) -> tuple[str, ...]:
    """In the lexicon's spelling."""
    words, known = transcript.split(), inventory.spellings
    if unknown := [word for word in words if word.casefold() not in known]:
        lacking = "the lexicon" if inventory.has_phones else "the model"
        raise InvalidInput(f"{where} has words that {lacking} lacks: {named(sorted(set(unknown)))}")
    return tuple(known[word.casefold()] for word in words)


def compose(words: Sequence[str], inventory: Inventory) -> Transcript:
    """A unit gets a copy for each pair of neighbours that it can have, across words too."""
    units, links = _spell(words, inventory)
    seen_as = [*(inventory.context(unit) for _, unit in units), SILENCE]
    lefts, rights = [set[str]() for _ in seen_as], [set[str]() for _ in seen_as]
    for before, after, _ in links:
        rights[before].add(seen_as[after])
        lefts[after].add(seen_as[before])

    states: list[int] = []
    places: list[Place] = []
    onward: list[Branches] = []
    entries: dict[tuple[int, str], list[int]] = {}
    exits: dict[tuple[int, str], list[int]] = {}
    for turn, (word, unit) in enumerate(units):
        for left, right in product(sorted(lefts[turn]), sorted(rights[turn])):
            entries.setdefault((turn, left), []).append(len(states))
            for position, state in enumerate(inventory.states_of(unit, left, right)):
                states.append(state)
                places.append(Place(word, turn, unit, position))
                onward.append([(len(states), 1.0)])
            onward[-1] = []
            exits.setdefault((turn, right), []).append(len(states) - 1)

    starts, ends = list[tuple[int, float]](), dict[int, float]()
    for before, after, chance in links:
        branches = [(node, chance) for node in entries.get((after, seen_as[before]), [])]
        starts += branches if before == _EDGE else []
        for node in exits.get((before, seen_as[after]), []):
            onward[node] = [*onward[node], *branches]
            ends |= {node: chance} if after == _EDGE else {}
    return Transcript(StateGraph.of(states, onward, starts, ends), places)


def _spell(
    words: Sequence[str], inventory: Inventory
) -> tuple[list[tuple[int | None, str]], list[tuple[int, int, float]]]:
    """The units, each with its word's position, and the links between them."""
    units: list[tuple[int | None, str]] = []
    links: list[tuple[int, int, float]] = []

    def add(word: int | None, unit: str, after: Branches, chance: float) -> Branches:
        links.extend((before, len(units), chance * own) for before, own in after)
        units.append((word, unit))
        return [(len(units) - 1, 1.0)]

    def maybe_pause(after: Branches) -> Branches:
        if SILENCE not in inventory.units:
            return after
        straight = [(before, own * (1 - PAUSE_CHANCE)) for before, own in after]
        return [*straight, *add(None, SILENCE, after, PAUSE_CHANCE)]

    loose = maybe_pause([(_EDGE, 1.0)])
    for index, word in enumerate(words):
        pronunciations, finished = inventory.lexicon[word], list[tuple[int, float]]()
        for first, *rest in pronunciations:
            last = add(index, first, loose, 1 / len(pronunciations))
            for unit in rest:
                last = add(index, unit, last, 1.0)
            finished += last
        loose = maybe_pause(finished)
    return units, [*links, *((before, _EDGE, chance) for before, chance in loose)]
