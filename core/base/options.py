"""The base of every set of options that users write and that models store."""

from pydantic import BaseModel, ConfigDict


class Options(BaseModel):
    """Immutable. A misspelt key or a non-finite number is refused, not ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
