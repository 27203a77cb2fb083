"""What each way of fitting a model's HMMs is given, and what it gives back."""

from typing import NamedTuple

from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.recogniser import Speech
from trellis_hmm.core.training.recipes.recipe import Recipe


class FitRequest(NamedTuple):
    recipe: Recipe  # expanded
    keys: set[str]  # those of the recipe that the user set
    corpus: Corpus
    base: Model | None
    seed: int
    monitor: Monitor
    parts: Parts


class Classes(NamedTuple):
    hmms: dict[str, Hmm]
    priors: dict[str, float]
    recipe: Recipe  # fitted to the data
    logs: list[TrainingLog]
    warnings: list[str]
    background: Hmm | None = None  # which the HMMs were enrolled from
    speech: Speech | None = None  # which makes a recogniser of them
