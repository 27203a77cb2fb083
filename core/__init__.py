"""The engine: hidden Markov models, their trainers, audio features and file formats.

The names in `__all__` are the public library. Every module below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from trellis_hmm.core.errors import (
    Conflict,
    InvalidInput,
    NotFound,
    TooLarge,
    TrellisError,
    Unavailable,
)

__all__ = [
    "HMM",
    "Conflict",
    "HMMClassifier",
    "InvalidInput",
    "NotFound",
    "TooLarge",
    "TrellisError",
    "Unavailable",
    "from_hmmlearn",
    "set_threads",
    "to_hmmlearn",
]

if TYPE_CHECKING:
    from trellis_hmm.core.base.threads import set_threads
    from trellis_hmm.core.estimators.classifier import HMMClassifier
    from trellis_hmm.core.estimators.conversions import from_hmmlearn, to_hmmlearn
    from trellis_hmm.core.estimators.single import HMM
else:
    # Loaded on first use, so that the command line and the client start without NumPy.
    _HOMES = {
        "HMM": "estimators.single",
        "HMMClassifier": "estimators.classifier",
        "from_hmmlearn": "estimators.conversions",
        "to_hmmlearn": "estimators.conversions",
        "set_threads": "base.threads",
    }

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__():
        return sorted({*globals(), *_HOMES})
