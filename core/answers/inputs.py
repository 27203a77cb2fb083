"""Turns examples into sequences that a given model can take, or says why it cannot."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from trellis_hmm.core.audio.decoding import AudioFile
from trellis_hmm.core.audio.front_end import Features
from trellis_hmm.core.base.arrays import Floats, Singles, Values
from trellis_hmm.core.base.threads import parallel_map, thread_count
from trellis_hmm.core.classification.calibration import normalised
from trellis_hmm.core.classification.out_of_distribution import ood_distance
from trellis_hmm.core.data.columns import with_alphabet, with_columns
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.data.sequences import Sequences, number_speakers
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.model import Model, check_values, front_end_of, refuse_recogniser

IS_SILENCE = "is silence: it holds nothing but faint, steady noise"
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
    ood_distance: float = 0.0  # above 1 for a recording unlike the training data
    is_silence: bool = False
    seconds: float | None = None  # of the whole recording
    times: Sequence[str] | None = None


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


def features_of(model: Model, inputs: Sequence[Input]) -> Sequences:
    pooled = [item.pooled for item in inputs if item.pooled is not None]
    sequences = replace(
        Sequences.pack(item.values for item in inputs),
        speakers=number_speakers(item.speaker for item in inputs)
        if model.transforms or model.speech
        else None,
        pooled=np.array(pooled) if len(pooled) == len(inputs) else None,
    )
    return model.features(sequences)


def prepare(model: Model, example: Example) -> Input:
    description, where = example.description, f"sequence {example.description.id!r}"
    warnings: list[str] = []
    if model.emissions.takes_symbols:
        example = with_alphabet(example, model.alphabet, where, warnings.append)
    content = with_columns(example, model.columns, where).content
    if not isinstance(content, AudioFile):
        check_values(model, content, where)
        return Input(
            description.id, description.speaker, content, None, 0.0, warnings, times=example.times
        )
    features = front_end_of(model, description.id).extract(content, description.id)
    item = from_features(model, features, description.id, description.speaker)
    return item._replace(seconds=content.seconds)


def from_features(model: Model, features: Features, name: str, speaker: str | None = None) -> Input:
    frames, pooled, warnings = features.frames, None, list(features.warnings)
    if model.front_end and model.pca:
        frames, pooled = model.pca.project(frames, model.front_end.n_pooled_rows)
    distance = ood_distance(model.ood_detector, frames) if model.ood_detector else 0.0
    if distance > 1:
        warnings.append(f"{name} {UNLIKE_TRAINING}")
    # A model that was taught what a quiet room sounds like may have a label for it.
    is_silence = features.is_hushed and (distance > 1 or model.ood_detector is None)
    offset = features.offset_seconds
    return Input(name, speaker, frames, pooled, offset, warnings, distance, is_silence)


def span_of(model: Model, item: Input, start: int, end: int) -> dict[str, Any]:
    """The fields of a `Span`. A frame's time is where its window begins, unless it is centred."""

    def seconds(frame: int) -> float | None:
        if (front_end := model.front_end) is None:
            return None
        is_centred = frame and model.speech and model.speech.is_centred
        delay = (front_end.window_seconds - front_end.shift_seconds) / 2 if is_centred else 0.0
        return round(item.offset_seconds + frame * front_end.shift_seconds + delay, 6)

    times = {"start_seconds": seconds(start), "end_seconds": seconds(end)}
    return {"start": start, "end": end, **times}


def times_of(model: Model, item: Input) -> list[str] | None:
    if item.times is not None:
        return list(item.times)
    if model.front_end is None:
        return None
    seconds = item.offset_seconds + model.front_end.shift_seconds * np.arange(len(item.values))
    return list(map(str, seconds.round(6).tolist()))


def doubted(log_probabilities: Floats, inputs: Sequence[Input]) -> Floats:
    """Far from the training data the scores grow, and mean less. The order stays the same."""
    doubts = np.array([max(item.ood_distance, 1.0) ** 2 for item in inputs])
    return normalised(log_probabilities / doubts[:, None])


def refuse_silence(inputs: Sequence[Input]) -> None:
    for item in inputs:
        if item.is_silence:
            raise InvalidInput(f"{item.id} {IS_SILENCE}")
