"""Words and their times from a recogniser, for raw examples."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.connected.recogniser import recogniser_of
from trellis_hmm.core.connected.transcripts import words_of
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.inference.answers import IMPOSSIBLE
from trellis_hmm.core.inference.inputs import Input, input_groups
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.models.speech import Search
from trellis_hmm.core.threads import parallel_map


class Span(BaseModel):
    start: int = Field(description="The first frame, from 0.")
    end: int = Field(description="One past the last frame.")
    start_seconds: float | None = Field(description="In the recording; null without a front end.")
    end_seconds: float | None


class WordSpan(Span):
    word: str


class PhoneSpan(Span):
    phone: str


class StateSpan(Span):
    unit: str = Field(description="The word, the phone, or `<sil>`.")
    position: int = Field(description="Within the unit, from 0.")
    state: int = Field(description="Counted through the model's classes in order, from 0.")


class Recognition(BaseModel):
    id: str
    words: list[str]
    segments: list[WordSpan] = Field(description="One for each word. Pauses are the gaps.")
    score: float | None = Field(description="Of the best path, with the language model's share.")
    warnings: list[str]


class ForcedAlignment(Recognition):
    score: float | None = Field(description="The best path's log-probability; null if none fits.")
    phones: list[PhoneSpan] = Field(description="Empty for a model of whole words.")
    states: list[StateSpan]


def recognize(
    model: Model,
    examples: Iterable[Example],
    *,
    metric: Metric = "likelihood",
    search: Mapping[str, float] | None = None,
) -> list[Recognition]:
    """`search` overrides some of the model's own settings."""
    recogniser = recogniser_of(model)
    settings = Search.model_validate({**dict(recogniser.speech.search), **(search or {})})

    def answer(item: Input) -> Recognition:
        if item.is_silence:
            warning = f"{item.id} is silence: it holds nothing but faint, steady noise"
            return Recognition(id=item.id, words=[], segments=[], score=None, warnings=[warning])
        heard, score = recogniser.recognise(item.values, settings, metric)
        return Recognition(
            id=item.id,
            words=[word for word, _, _ in heard],
            segments=[WordSpan(word=word, **_span(model, item, *own)) for word, *own in heard],
            score=score if score > -np.inf else None,
            warnings=item.warnings if score > -np.inf else [*item.warnings, IMPOSSIBLE],
        )

    return [own for group in input_groups(model, examples) for own in parallel_map(answer, group)]


def align(
    model: Model, examples: Iterable[Example], *, transcript: str | None = None
) -> list[ForcedAlignment]:
    """`transcript` serves the examples that have none of their own."""
    inventory = recogniser_of(model).speech.inventory
    transcripts: list[tuple[str, ...]] = []

    def noted() -> Iterator[Example]:
        for example in examples:
            where = f"sequence {example.description.id!r}"
            if not (text := example.description.transcript or transcript):
                raise InvalidInput(
                    f"{where} has no transcript; give it one, or pass transcript= in the query"
                )
            transcripts.append(words_of(text, inventory, where))
            yield example

    results: list[ForcedAlignment] = []
    for group in input_groups(model, noted()):
        pairs = list(zip(group, transcripts[len(results) :], strict=False))
        results += parallel_map(lambda pair: _align(model, *pair), pairs)
    return results


def _align(model: Model, item: Input, words: Sequence[str]) -> ForcedAlignment:
    recogniser = recogniser_of(model)
    places, states, score = recogniser.align(item.values, words, f"sequence {item.id!r}")

    def runs(keys: Sequence[object]) -> Iterator[tuple[int, dict[str, Any]]]:
        start = 0
        for _, own in groupby(keys):
            end = start + len(list(own))
            yield start, _span(model, item, start, end)
            start = end

    too_short = f"{IMPOSSIBLE}: are its {len(item.values):,} frames too few for the transcript?"
    return ForcedAlignment(
        id=item.id,
        words=list(words),
        segments=[
            WordSpan(word=words[index], **span)
            for t, span in runs([place.word for place in places])
            if (index := places[t].word) is not None
        ],
        phones=[
            PhoneSpan(phone=places[t].unit, **span)
            for t, span in runs([place.turn for place in places])
            if recogniser.speech.inventory.has_phones and places[t].word is not None
        ],
        states=[
            StateSpan(unit=places[t].unit, position=places[t].position, state=states[t], **span)
            for t, span in runs(places)
        ],
        score=score if places else None,
        warnings=item.warnings if places else [*item.warnings, too_short],
    )


def _span(model: Model, item: Input, start: int, end: int) -> dict[str, Any]:
    def seconds(frame: int) -> float | None:
        if (front_end := model.front_end) is None:
            return None
        # A frame stands for the shift at the middle of its window.
        lead = (front_end.window_seconds - front_end.shift_seconds) / 2
        return round(item.offset_seconds + lead + frame * front_end.shift_seconds, 6)

    times = {"start_seconds": seconds(start), "end_seconds": seconds(end)}
    return {"start": start, "end": end, **times}
