"""Turns examples into sequences that a given model can take, or says why it cannot."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.arrays import Floats, Singles, Values
from trellis_hmm.core.audio.front_end import Features, FrontEnd
from trellis_hmm.core.data.examples import AudioFile, Example
from trellis_hmm.core.data.observations import Observations, divide
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.inference.familiarity import strangeness
from trellis_hmm.core.inference.probabilities import normalised, refuse_recogniser
from trellis_hmm.core.models.model import Model, Summary
from trellis_hmm.core.threads import parallel_map, thread_count
from trellis_hmm.core.wording import counted

UNLIKE_TRAINING = (
    "is unlike the training data (noise, music, or another kind of microphone or speech?), "
    "so the result may mean little"
)
_GROUP_BYTES = 64 * 2**20


class Input(NamedTuple):
    id: str
    speaker: str | None
    values: Values
    pooled: Singles | None  # from a neural front end
    offset_seconds: float  # where frame 0 lies in the recording
    warnings: list[str]
    strangeness: float = 0.0  # above 1 for a recording unlike the training data
    is_silence: bool = False


def prepared_groups(model: Model, examples: Iterable[Example]) -> Iterator[list[Input]]:
    """`input_groups` for a question about labels."""
    refuse_recogniser(model)
    return input_groups(model, examples)


def input_groups(model: Model, examples: Iterable[Example]) -> Iterator[list[Input]]:
    """The examples in order, a memory's worth at a time."""
    group: list[Input] = []
    n_bytes, remaining = 0, iter(examples)
    while several := list(islice(remaining, thread_count())):
        is_slow = several[0].kind == "audio"
        prepared = (parallel_map if is_slow else map)(partial(prepare, model), several)
        for item in prepared:
            group.append(item)
            n_bytes += item.values.nbytes
        if n_bytes > _GROUP_BYTES:
            yield group
            group, n_bytes = [], 0
    if group:
        yield group


def observations_of(inputs: Sequence[Input]) -> Observations:
    pooled = [item.pooled for item in inputs if item.pooled is not None]
    return Observations(
        Sequences.pack(item.values for item in inputs),
        np.array(pooled) if len(pooled) == len(inputs) else None,
    )


def prepare(model: Model, example: Example) -> Input:
    description, content = example.description, example.content
    if not isinstance(content, AudioFile):
        check_values(model.summary, content, f"sequence {description.id!r}")
        return Input(description.id, description.speaker, content, None, 0.0, [])
    features = front_end_of(model, description.id).extract(content, description.id)
    return from_features(model, features, description.id, description.speaker)


def from_features(model: Model, features: Features, name: str, speaker: str | None = None) -> Input:
    frames, pooled, warnings = features.frames, None, list(features.warnings)
    if model.front_end and model.reduction:
        frames, pooled = divide(frames, model.front_end, model.reduction)
    distance = strangeness(model.familiarity, frames) if model.familiarity else 0.0
    if distance > 1:
        warnings.append(f"{name} {UNLIKE_TRAINING}")
    # A model that was taught what a quiet room sounds like may have a label for it.
    is_silence = features.is_hushed and (distance > 1 or model.familiarity is None)
    offset = features.offset_seconds
    return Input(name, speaker, frames, pooled, offset, warnings, distance, is_silence)


def doubted(log_probabilities: Floats, inputs: Sequence[Input]) -> Floats:
    """Far from the training data the scores grow, and mean less. The order stays the same."""
    doubts = np.array([max(item.strangeness, 1.0) ** 2 for item in inputs])
    return normalised(log_probabilities / doubts[:, None])


def refuse_silence(inputs: Sequence[Input]) -> None:
    for item in inputs:
        if item.is_silence:
            raise InvalidInput(f"{item.id} is silence: it holds nothing but faint, steady noise")


def front_end_of(model: Model, name: str) -> FrontEnd:
    if model.front_end is None:
        raise InvalidInput(
            f"{name!r} is audio, but the model has no front end: it takes {_wanted(model.summary)}"
        )
    return model.front_end


def check_values(summary: Summary, values: Values, where: str) -> None:
    if (values.ndim == 1) != (summary.n_symbols is not None):
        held = "symbols" if values.ndim == 1 else "frames"
        raise InvalidInput(f"{where} holds {held}, but the model takes {_wanted(summary)}")
    if summary.n_symbols is not None:
        if values[place := int(values.argmax())] >= summary.n_symbols:
            raise InvalidInput(
                f"{where}: position {place} is {values[place]}, "
                f"but the model takes {_wanted(summary)}"
            )
    elif values.shape[1] != summary.dimension:
        hint = "; it may be transposed, as time comes first" * (len(values) == summary.dimension)
        raise InvalidInput(
            f"{where} has frames of {counted(values.shape[1], 'value')}, "
            f"but the model takes {_wanted(summary)}{hint}"
        )


def _wanted(summary: Summary) -> str:
    if summary.n_symbols is not None:
        return f"symbols from 0 to {summary.n_symbols - 1}"
    return f"frames of dimension {summary.dimension}"
