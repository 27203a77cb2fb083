"""A pretrained speech encoder as the front end. PyTorch is imported only when one runs."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field

from trellis_hmm.core.audio.encoder_facts import RATE, EncoderFacts
from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.errors import InvalidInput

if TYPE_CHECKING:
    from trellis_hmm.core.audio.encoders import Encoder

_PIECE_SECONDS = 30  # the most that Whisper takes at once


class Neural(FrontEnd):
    """Gives the mean and deviation of every layer, and one layer's frames for the HMMs."""

    kind: Literal["neural"] = "neural"
    encoder: str = Field(
        "openai/whisper-base",
        pattern=r"^[^\x00-\x1f]{1,1000}$",
        description="A Whisper, wav2vec 2.0, HuBERT or WavLM model: its name on Hugging Face, "
        "or a folder on the server.",
    )
    layer: int = Field(-1, ge=-1000, le=1000, description="Gives the frames; -1 is the last.")
    dimension: int = Field(
        32, ge=1, le=1024, description="Frames are reduced to this many principal components."
    )
    facts: EncoderFacts | None = Field(None, description="Filled in by training.")

    @property
    def rate(self) -> int:
        return RATE

    @property
    def window_seconds(self) -> float:
        return 0.025

    @property
    def shift_seconds(self) -> float:
        return 0.02

    @property
    def n_pooled_rows(self) -> int:
        return 2 * (self.facts or self._load().facts).n_layers

    def check_available(self) -> None:
        if not (find_spec("torch") and find_spec("transformers")):
            raise InvalidInput(
                "a neural front end needs the optional `neural` extra on the server and its "
                'workers: run pip install ".[neural]" in a clone of Trellis (trellis-hmm[neural])'
            )

    def resolved(self, sample_rates: Iterable[int]) -> Self:
        facts = self._load().facts
        if not -facts.n_layers <= self.layer < facts.n_layers:
            raise InvalidInput(
                f"front_end.layer is {self.layer}, but {self.encoder} has layers 0 to "
                f"{facts.n_layers - 1}"
            )
        if self.dimension > facts.width:
            raise InvalidInput(
                f"front_end.dimension is {self.dimension}, but {self.encoder} has {facts.width}"
            )
        return self.model_copy(update={"facts": facts})

    def _load(self) -> "Encoder":
        self.check_available()
        from trellis_hmm.core.audio.encoders import load_encoder

        encoder = load_encoder(self.encoder)
        if self.facts not in (None, encoder.facts):
            raise InvalidInput(
                f"the weights of {self.encoder} are not those that the model was trained on; "
                "restore them, or train again"
            )
        return encoder

    def _frames(self, samples: Singles) -> Singles:
        encoder = self._load()
        sums = np.zeros((2, encoder.facts.n_layers, encoder.facts.width))
        frames = []
        n_pieces = -(-len(samples) // (_PIECE_SECONDS * RATE))
        for piece in np.array_split(samples, n_pieces):
            layers = encoder.run(piece)
            sums += layers.sum(axis=1, dtype=np.float64), (layers**2).sum(axis=1, dtype=np.float64)
            frames.append(layers[self.layer].copy())
        means, squares = sums / sum(map(len, frames))
        deviations = np.sqrt(np.maximum(squares - means**2, 0))
        return np.concatenate([means, deviations, *frames], dtype=np.float32)
