"""From words to states: the lexicon, and the decision trees that tie triphones' states.

States are numbered through all the model's classes in order. A unit is a word, a phone or silence.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

from trellis_hmm.core.speech.spelling import folded

SILENCE = "<sil>"
"""The unit of a pause, and the neighbour of a recording's first and last phones."""

FILLER = "<filler>"
"""The unit of a word that the lexicon lacks. Its one state comes last, and is never stored."""

_LONGEST_FILLER = 12

Pronunciation = tuple[str, ...]
Lexicon = Mapping[str, tuple[Pronunciation, ...]]


Side = Literal["left", "right", "place"]


class Context(NamedTuple):
    """What a decision tree may ask about a phone."""

    left: str = SILENCE
    right: str = SILENCE
    place: str = "alone"


def place_in_word(is_first: bool, is_last: bool) -> str:
    if is_first:
        return "alone" if is_last else "first"
    return "last" if is_last else "middle"


class TreeNode(NamedTuple):
    """A decision tree's question. An answer n is state n if n ≥ 0, else tree node −1 − n."""

    side: Side
    phones: tuple[str, ...]  # or places in a word
    yes: int
    no: int


@dataclass(frozen=True, eq=False)
class Inventory:
    lexicon: Lexicon  # a whole word is pronounced as itself
    units: Mapping[str, tuple[int, ...]]  # for each place in a unit, a state or a tree's root
    tree: tuple[TreeNode, ...] = ()
    has_phones: bool = False

    def pronunciations(self, word: str) -> tuple[Pronunciation, ...]:
        """An unknown word has a filler for each letter, so a longer one tends to last longer."""
        return self.lexicon.get(word) or ((FILLER,) * min(len(word), _LONGEST_FILLER),)

    def with_filler(self, state: int) -> "Inventory":
        return replace(self, units={**self.units, FILLER: (state,)})

    def without_filler(self) -> "Inventory":
        return replace(self, units={k: roots for k, roots in self.units.items() if k != FILLER})

    def states_of(self, unit: str, context: Context) -> tuple[int, ...]:
        """In this context, whether or not the training data had it."""
        if (known := self._found.get((unit, context))) is not None:
            return known
        states = []
        for node in self.units[unit]:
            while node < 0:
                side, phones, yes, no = self.tree[~node]
                node = yes if getattr(context, side) in phones else no
            states.append(node)
        return self._found.setdefault((unit, context), tuple(states))

    @cached_property
    def _found(self) -> dict[tuple[str, Context], tuple[int, ...]]:
        return {}

    def leaves(self, root: int) -> list[int]:
        """The states that a tree can lead to."""
        nodes = [root]
        for node in nodes:
            if node < 0:
                nodes += self.tree[~node].yes, self.tree[~node].no
        return [node for node in nodes if node >= 0]

    def context(self, unit: str) -> str:
        """The unit as its neighbours see it: without trees, all look alike."""
        return unit if self.tree else SILENCE

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The lexicon's words by their folded form, and by their case-folded one."""
        return {fold(word): word for fold in (folded, str.casefold) for word in self.lexicon}
