"""What is known of a pretrained encoder without loading it."""

from pydantic import Field

from trellis_hmm.core.base.options import Options

RATE = 16_000


class EncoderFacts(Options):
    """Recorded at training, so that a model never runs on other weights than it learnt from."""

    n_layers: int = Field(ge=1, le=1000)
    width: int = Field(ge=1, le=100_000)
    checksum: str = Field(pattern="^[0-9a-f]{8}$")
