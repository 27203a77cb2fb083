"""The front ends that a recipe or a stored model can name."""

from typing import Annotated

from pydantic import Discriminator, Tag

from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.audio.neural import Neural


def _kind(value: object) -> object:
    if isinstance(value, dict):
        return value.get("kind", "neural" if "encoder" in value else "mfcc")
    return getattr(value, "kind", "mfcc")


AnyFrontEnd = Annotated[
    Annotated[Mfcc, Tag("mfcc")] | Annotated[Neural, Tag("neural")],
    Discriminator(
        _kind, custom_error_type="kind", custom_error_message="kind must be 'mfcc' or 'neural'"
    ),
]
