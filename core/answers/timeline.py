"""Labels a long recording stretch by stretch, in memory that does not grow with its samples."""

from collections.abc import Iterator
from functools import partial
from itertools import islice, pairwise
from typing import IO, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.answers.inputs import (
    UNLIKE_TRAINING,
    doubted,
    features_of,
    from_features,
)
from trellis_hmm.core.answers.probabilities import log_probabilities
from trellis_hmm.core.audio.decoding import stream_file
from trellis_hmm.core.audio.speech import Span, cut, survey
from trellis_hmm.core.base.arrays import Floats, Singles, run_edges
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.classification.calibration import normalised
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.transitions import Transitions
from trellis_hmm.core.hmm.viterbi import best_path_through
from trellis_hmm.core.model.model import Model, front_end_of

_SLOTS_PER_WINDOW = 3
_WINDOWS_AT_ONCE = 16
_LEAST_LOG_PROBABILITY = -30.0


class TimelineOptions(Options):
    window_seconds: float = Field(
        3.0, ge=0.5, le=30, description="How much is judged at once; best near the training clips."
    )
    stay_seconds: float = Field(
        5.0, ge=0.1, le=3600, description="How long a label is expected to last without a pause."
    )


class Stretch(BaseModel):
    start: float = Field(description="In seconds.")
    end: float
    label: str
    probabilities: dict[str, float] = Field(description="The geometric mean over its windows.")
    unfamiliar: bool = Field(description="Most of it is unlike the training data.")


class Timeline(BaseModel):
    seconds: float = Field(description="The length of the recording.")
    segments: list[Stretch] = Field(description="In order, with gaps where there is silence.")
    calibrated: bool
    warnings: list[str]


class _Slot(NamedTuple):
    labelled: Span  # the part of the recording that it labels
    window: Span  # the part that it is judged by


class _WindowScore(NamedTuple):
    log_probabilities: Floats  # (L,)
    is_unfamiliar: bool


def make_timeline(
    model: Model,
    file: IO[bytes],
    name: str,
    options: TimelineOptions,
    *,
    limits: Limits = DEFAULT_LIMITS,
    monitor: Monitor = SILENT,
) -> Timeline:
    """Read `file` twice: once to find the speech, and once to judge it window by window."""
    front_end, warnings = front_end_of(model, name), list[str]()
    rate = front_end.rate

    def samples(on_block: Monitor) -> Iterator[Singles]:
        with stream_file(file, name, rate, limits) as (original_rate, blocks):
            warnings[:] = front_end.band_warnings(original_rate, name)
            for block in blocks:
                on_block.report(0.0)
                yield block

    n_samples, speech = survey(samples(monitor.between(0, 0.05, "finding speech")), rate)
    if not speech:
        raise InvalidInput(f"{name} holds no speech, only silence or steady noise")
    passages = [_slots(span, round(options.window_seconds * rate)) for span in speech]
    windows = [slot.window for slots in passages for slot in slots]
    pieces, scores = cut(samples(SILENT), windows), list[_WindowScore]()
    while several := list(islice(pieces, _WINDOWS_AT_ONCE)):
        monitor.between(0.05, 1, "labelling").report(len(scores) / len(windows))
        scores += parallel_map(partial(_score_window, model, name), several)

    remaining = iter(scores)
    segments = [
        segment
        for slots in passages
        for segment in _smooth(model, slots, list(islice(remaining, len(slots))), rate, options)
    ]
    if strange := sum(s.end - s.start for s in segments if s.unfamiliar):
        warnings.append(f"{strange:,.1f} s of {name} {UNLIKE_TRAINING}")
    return Timeline(
        seconds=n_samples / rate,
        segments=segments,
        calibrated=model.summary.calibrated,
        warnings=warnings,
    )


def _slots(passage: Span, window: int) -> list[_Slot]:
    """Windows never reach across a pause. A passage little longer than one is judged whole."""
    start, stop = passage
    if stop - start <= 1.5 * window:
        return [_Slot(passage, passage)]
    edges = np.linspace(start, stop, round(_SLOTS_PER_WINDOW * (stop - start) / window) + 1)
    slots = []
    for left, right in pairwise(edges.round().astype(int).tolist()):
        first = min(max((left + right - window) // 2, start), stop - window)
        slots.append(_Slot(Span(left, right), Span(first, first + window)))
    return slots


def _score_window(model: Model, name: str, samples: Singles) -> _WindowScore:
    if samples.min() == samples.max():  # A short window can fall wholly within a short pause.
        return _WindowScore(np.zeros(len(model.classes)), False)
    item = from_features(model, front_end_of(model, name).extract_samples(samples, name), name)
    [logs] = doubted(log_probabilities(model, features_of(model, [item])), [item])
    return _WindowScore(np.maximum(logs, _LEAST_LOG_PROBABILITY), item.ood_distance > 1)


def _smooth(
    model: Model,
    slots: list[_Slot],
    scores: list[_WindowScore],
    rate: int,
    options: TimelineOptions,
) -> list[Stretch]:
    """Viterbi through an HMM with one state for each label."""
    labels, logs = model.labels, np.array([score.log_probabilities for score in scores])
    n, slot_seconds = len(labels), options.window_seconds / _SLOTS_PER_WINDOW
    redraw = -np.expm1(-slot_seconds / options.stay_seconds)
    chain = Transitions(np.full(n, 1 / n), (1 - redraw) * np.eye(n) + redraw / n)
    # Windows overlap, so each counts only for its share of new sound.
    path = best_path_through(chain.graph, logs / _SLOTS_PER_WINDOW).states
    stretches = []
    for first, last in pairwise(run_edges(path)):
        probabilities = np.exp(normalised(logs[first:last].mean(axis=0, keepdims=True)))[0]
        stretches.append(
            Stretch(
                start=round(slots[first].labelled.start / rate, 3),
                end=round(slots[last - 1].labelled.stop / rate, 3),
                label=labels[path[first]],
                probabilities=dict(zip(labels, probabilities.tolist(), strict=True)),
                unfamiliar=2 * sum(v.is_unfamiliar for v in scores[first:last]) > last - first,
            )
        )
    return stretches
