"""Bounds on what one request may bring, checked before the memory for it is allocated."""

from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from trellis_hmm.core.errors import TooLarge

MIB = 2**20
GIB = 2**30


class Limits(BaseModel):
    """Each limit can be set in the environment: `frames` is TRELLIS_LIMITS__FRAMES."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    json_bytes: PositiveInt = Field(128 * MIB, description="bytes in a JSON body")
    upload_bytes: PositiveInt = Field(4 * GIB, description="bytes in an upload")
    inflated_bytes: PositiveInt = Field(16 * GIB, description="bytes in an unpacked archive")
    file_bytes: PositiveInt = Field(2 * GIB, description="bytes in one audio or feature file")
    language_bytes: PositiveInt = Field(
        128 * MIB, description="bytes in a lexicon or a language model"
    )
    inflation: PositiveInt = Field(200, description="bytes per packed byte in a file over 32 MiB")
    files: PositiveInt = Field(200_000, description="files in an archive or a request")
    sequences: PositiveInt = Field(1_000_000, description="sequences in the files of a request")
    nesting: PositiveInt = Field(32, description="levels of nesting")
    frames: PositiveInt = Field(2_000_000, description="frames in a sequence")
    audio_seconds: PositiveInt = Field(4 * 3600, description="seconds in a recording")
    words: PositiveInt = Field(60_000, description="words in a transcript")
    dimensions: PositiveInt = Field(10_000, description="dimensions in a frame")
    symbols: PositiveInt = Field(1_000_000, description="distinct symbols")
    labels: PositiveInt = Field(10_000, description="labels in a model")
    states: PositiveInt = Field(5_000, description="states in an HMM")
    components: PositiveInt = Field(4_096, description="components in a state")
    parameters: PositiveInt = Field(50_000_000, description="values in an imported HTK model")

    def check(self, limit: str, amount: float, where: str) -> None:
        """Refuse `amount` if it is past the named limit."""
        allowed = getattr(self, limit)
        if amount > allowed:
            raise TooLarge(
                f"{where}: {amount:,.0f} {Limits.model_fields[limit].description} is over the "
                f"limit of {allowed:,} (TRELLIS_LIMITS__{limit.upper()})"
            )


DEFAULT_LIMITS = Limits()

UNLIMITED = Limits.model_validate(dict.fromkeys(Limits.model_fields, 2**62))
"""For what was already accepted: lowering a limit must not lock away stored data or models."""
