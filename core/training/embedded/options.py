"""The part of a recipe that makes it train a recogniser."""

from pydantic import Field

from trellis_hmm.core.speech.ngram import HIGHEST_ORDER
from trellis_hmm.core.speech.recogniser import Search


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
