"""The decoding graph: a loop over all words, as a prefix tree with cross-word contexts.

A word is named on the way into its last unit, when nothing else can follow. Words that end alike
then share that unit's copies, one for each neighbour to come.
"""

import math
from collections.abc import Hashable, Mapping

import numpy as np

from trellis_hmm.core.base.arrays import offsets_of
from trellis_hmm.core.speech.inventory import (
    SILENCE,
    Context,
    Inventory,
    Pronunciation,
    place_in_word,
)
from trellis_hmm.core.speech.search_kernel import BOUNDARY, NO_WORD, PASSAGE, DecodingGraph
from trellis_hmm.core.speech.training_graph import PAUSE_PROBABILITY

START, FINISH = 0, 1
"""These two nodes have a state of their own, after the model's."""


def word_loop(inventory: Inventory, unigrams: Mapping[int, float], n_states: int) -> DecodingGraph:
    """Over the words in `unigrams`, which count through the lexicon."""
    entries = list(inventory.lexicon.values())
    spoken = [units for word in unigrams for units in entries[word]]
    builder = _Builder(inventory, spoken, n_states)
    # The likeliest come first, so a node's look-ahead is that of the word that made it.
    for word in sorted(unigrams, key=lambda word: -unigrams[word]):
        for pronunciation in entries[word]:
            builder.add_word(word, pronunciation, unigrams[word], -math.log(len(entries[word])))
    return builder.finish()


class _Builder:
    def __init__(self, inventory: Inventory, spoken: list[Pronunciation], n_states: int) -> None:
        self._context, self._states_of = inventory.context, inventory.states_of
        self._lefts = sorted({SILENCE, *(self._context(units[-1]) for units in spoken)})
        self._rights = sorted({SILENCE, *(self._context(units[0]) for units in spoken)})
        self._nodes: dict[Hashable, int] = {"start": START, "finish": FINISH}
        self._states, self._look_aheads = [n_states, n_states], [0.0, 0.0]
        self._arcs: dict[tuple[int, int, int], float] = {}
        self._join_words(SILENCE in inventory.units, end=len(inventory.lexicon) + 1)

    def add_word(self, word: int, units: Pronunciation, look_ahead: float, weight: float) -> None:
        first = self._context(units[0])
        sources = [(left, self._node(("entry", left, first))) for left in self._lefts]
        for place, unit in enumerate(units[:-1]):
            is_new = (key := ("prefix", units[: place + 2])) not in self._nodes
            prefix = self._node(key, PASSAGE, look_ahead)
            for left, source in sources if is_new else ():
                context = Context(left, units[place + 1], place_in_word(place == 0, False))
                states = self._states_of(unit, context)
                self._link(self._chain(source, states, look_ahead), prefix)
            sources = [(self._context(unit), prefix)]
        last = place_in_word(len(units) == 1, True)
        for left, source in sources:
            self._link(source, self._last_unit(left, units[-1], last), weight, word)

    def finish(self) -> DecodingGraph:
        source, target, word = np.array(list(self._arcs)).T
        order, look_aheads = source.argsort(kind="stable"), np.array(self._look_aheads)
        return DecodingGraph(
            np.array(self._states),
            offsets_of(np.bincount(source, minlength=len(look_aheads))),
            target[order],
            word[order],
            np.array(list(self._arcs.values()))[order],
            (look_aheads[target] - look_aheads[source])[order],
        )

    def _join_words(self, has_silence: bool, end: int) -> None:
        straight = math.log(1 - PAUSE_PROBABILITY) if has_silence else 0.0
        before_pause = [START]
        for right in self._rights:
            self._link(START, self._node(("entry", SILENCE, right)), straight)
            for left in self._lefts:
                ended = self._node(("ended", left, right), BOUNDARY)
                self._link(ended, self._node(("entry", left, right)), straight)
                if right == SILENCE:
                    self._link(ended, FINISH, straight, end)
                    before_pause.append(ended)
        if has_silence:
            pause, paused = self._node("pause"), self._node("paused", BOUNDARY)
            for node in before_pause:
                self._link(node, pause, math.log(PAUSE_PROBABILITY))
            self._link(self._chain(pause, self._states_of(SILENCE, Context())), paused)
            self._link(paused, FINISH, 0.0, end)
            for right in self._rights:
                self._link(paused, self._node(("entry", SILENCE, right)))

    def _last_unit(self, left: str, unit: str, place: str) -> int:
        is_new = (key := (place, left, unit)) not in self._nodes
        node = self._node(key)
        for right in self._rights if is_new else ():
            ended = self._nodes["ended", self._context(unit), right]
            self._link(self._chain(node, self._states_of(unit, Context(left, right, place))), ended)
        return node

    def _chain(self, node: int, states: tuple[int, ...], look_ahead: float = 0.0) -> int:
        """Lead on through `states`, sharing what already leads on from `node` in the same way."""
        for state in states:
            self._link(node, node := self._node((node, state), state, look_ahead))
        return node

    def _node(self, key: Hashable, state: int = PASSAGE, look_ahead: float = 0.0) -> int:
        if key not in self._nodes:
            self._nodes[key] = len(self._states)
            self._states.append(state)
            self._look_aheads.append(look_ahead)
        return self._nodes[key]

    def _link(self, source: int, target: int, weight: float = 0.0, word: int = NO_WORD) -> None:
        self._arcs[source, target, word] = weight
