"""What makes a recogniser of a model's HMMs: the states of each word, and the words' odds.

States are numbered through all the model's classes in order. A unit is a word, a phone or silence.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from pydantic import Field

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.options import Options

SILENCE = "<sil>"
"""The unit of a pause, and the neighbour of a recording's first and last phones."""

HIGHEST_ORDER = 3

Pronunciation = tuple[str, ...]
Lexicon = Mapping[str, tuple[Pronunciation, ...]]


class Fork(NamedTuple):
    """A decision tree's question. An answer n is state n if n ≥ 0, and fork −1 − n otherwise."""

    side: Literal["left", "right"]
    phones: tuple[str, ...]
    yes: int
    no: int


@dataclass(frozen=True, eq=False)
class Inventory:
    lexicon: Lexicon  # a whole word is pronounced as itself
    units: Mapping[str, tuple[int, ...]]  # for each place in a unit, a state or a tree's root
    forks: tuple[Fork, ...] = ()
    has_phones: bool = False

    def states_of(self, unit: str, left: str, right: str) -> tuple[int, ...]:
        """Between these neighbours, whether or not the training data had them."""
        states = []
        for node in self.units[unit]:
            while node < 0:
                side, phones, yes, no = self.forks[~node]
                node = yes if (left if side == "left" else right) in phones else no
            states.append(node)
        return tuple(states)

    def context(self, unit: str) -> str:
        """The unit as its neighbours see it: without trees, all look alike."""
        return unit if self.forks else SILENCE

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The lexicon's words by their case-folded form."""
        return {word.casefold(): word for word in self.lexicon}


class Search(Options):
    language_weight: float = Field(
        12.0, ge=0, le=1e4, description="Multiplies the language model's log-probabilities."
    )
    insertion_penalty: float = Field(
        60.0, ge=-1e4, le=1e4, description="Nats taken off for each word; more gives fewer words."
    )
    beam: float = Field(400.0, ge=1, le=1e6, description="Drop paths this many nats behind.")
    max_active: int = Field(4000, ge=1, le=100_000, description="The most paths kept at a frame.")


@dataclass(frozen=True, eq=False)
class Speech:
    """A row of `ngrams` is three words, a log-probability and a log back-off weight, in nats.

    Words count through the lexicon's V entries; V starts a sentence, V + 1 ends it, and −1 pads
    a shorter n-gram on the left. Only a word with a unigram can be recognised.
    """

    inventory: Inventory
    ngrams: Floats  # (G, 5)
    search: Search


class SpeechSummary(Options):
    units: Literal["words", "phones", "triphones"]
    n_words: int = Field(description="That it can recognise.")
    order: int = Field(description="Of the language model.")

    @classmethod
    def of(cls, speech: Speech) -> "SpeechSummary":
        own, words = speech.inventory, speech.ngrams[:, :HIGHEST_ORDER]
        return cls(
            units="triphones" if own.forks else "phones" if own.has_phones else "words",
            n_words=int(((words[:, -2] < 0) & (words[:, -1] < len(own.lexicon))).sum()),
            order=int((words >= 0).sum(axis=1).max()),
        )
