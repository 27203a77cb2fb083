"""Sequences drawn from a model."""

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.errors import TooLarge
from trellis_hmm.core.hmm.sampling import draw
from trellis_hmm.core.model.model import Model, refuse_recogniser

_DEFAULT_SAMPLE_FRAMES = 100
_LONGEST_OPEN_SAMPLE = 10_000
_MOST_SAMPLED_VALUES = 2_000_000
_TOO_MANY_VALUES = f"over {_MOST_SAMPLED_VALUES:,} values; ask for a smaller count or length"


class Sample(BaseModel):
    label: str
    states: list[int]
    frames: list[list[float]] | None = None
    symbols: list[int] | None = None
    symbol_names: list[str] | None = Field(
        None, exclude_if=lambda names: names is None, description="If the model has an alphabet."
    )


def sample(
    model: Model,
    *,
    label: str | None = None,
    count: int = 1,
    length: int | None = None,
    seed: int = 0,
) -> list[Sample]:
    """Without `label`, each is drawn from the priors. With exits, `length` is the most frames."""
    refuse_recogniser(model)
    random, labels = np.random.default_rng(seed % 2**64), model.labels
    priors = np.array([model.priors[name] for name in labels])
    if label is not None:
        priors = np.eye(1, len(labels), model.index_of(label))[0]
    frames_left = _MOST_SAMPLED_VALUES // (model.summary.dimension or 1)
    samples = []
    for _ in range(count):
        name = labels[random.choice(len(labels), p=priors / priors.sum())]
        hmm = model.classes[name]
        default = _DEFAULT_SAMPLE_FRAMES if hmm.transitions.exit is None else _LONGEST_OPEN_SAMPLE
        most = length or default
        if hmm.transitions.exit is None and most > frames_left:
            raise TooLarge(_TOO_MANY_VALUES)
        values, states = draw(hmm, min(most, frames_left + 1), random)
        if (frames_left := frames_left - len(states)) < 0:
            raise TooLarge(_TOO_MANY_VALUES)
        content = {"symbols" if values.ndim == 1 else "frames": values.tolist()}
        names = [model.alphabet[symbol] for symbol in values] if model.alphabet else None
        samples.append(Sample(label=name, states=states.tolist(), symbol_names=names, **content))
    return samples
