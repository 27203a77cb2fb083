"""What a recogniser stores beside its HMMs: its inventory, language model and search settings."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.speech.inventory import Inventory
from trellis_hmm.core.speech.ngram import HIGHEST_ORDER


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
    # With it, the model's own Gaussians are of frames that fMLLR has mapped for each speaker.
    speaker_independent: GaussianMixtures | None = None
    # A boundary's time is midway between two frames' centres, not where the later window begins.
    is_centred: bool = False


class SpeechSummary(Options):
    units: Literal["words", "phones", "triphones"]
    n_words: int = Field(description="That it can recognise.")
    order: int = Field(description="Of the language model.")
    speaker_adapted: bool = Field(False, description="Whether it adapts to each speaker by fMLLR.")

    @classmethod
    def of(cls, speech: Speech) -> "SpeechSummary":
        inventory, words = speech.inventory, speech.ngrams[:, :HIGHEST_ORDER]
        return cls(
            units="triphones" if inventory.tree else "phones" if inventory.has_phones else "words",
            n_words=int(((words[:, -2] < 0) & (words[:, -1] < len(inventory.lexicon))).sum()),
            order=int((words >= 0).sum(axis=1).max()),
            speaker_adapted=speech.speaker_independent is not None,
        )


class SpeechOptions(Search):
    """The search settings are stored with the model, and a request may override them."""

    lexicon: str | None = Field(
        None,
        description="An uploaded lexicon's name, or the text of one. Without it, units are words.",
    )
    language_model: str | None = Field(
        None,
        description="An uploaded language model's name, or the text of an ARPA file. Without it, "
        "the transcripts give the n-gram.",
    )
    order: int = Field(2, ge=1, le=HIGHEST_ORDER, description="Of the n-gram from the transcripts.")
    silence: bool = Field(True, description="Allow a pause before and after every word.")

    @property
    def search(self) -> Search:
        return Search(**{key: getattr(self, key) for key in Search.model_fields})
