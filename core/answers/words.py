"""Words and their times from a recogniser, for raw examples."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.answers.inputs import IS_SILENCE, Input, features_of, input_groups, span_of
from trellis_hmm.core.answers.results import IMPOSSIBLE, Span, finite
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.metrics.constants import Metric, MetricConstants
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.decoder import Decoder
from trellis_hmm.core.speech.forced_alignment import force_align
from trellis_hmm.core.speech.inventory import FILLER
from trellis_hmm.core.speech.recogniser import Search
from trellis_hmm.core.speech.spelling import Word, with_counts, words_of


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


@derived_once
def decoder_of(model: Model) -> Decoder:
    if model.speech is None:
        raise InvalidInput(
            "this model labels whole sequences, so it knows no words: use classify or decode, "
            "or train one on transcripts with the preset 'connected'"
        )
    acoustic_model = AcousticModel.from_units(model.classes, model.speech.inventory)
    return Decoder(model.speech, acoustic_model, model.metrics or MetricConstants())


def recognize(
    model: Model,
    examples: Iterable[Example],
    *,
    metric: Metric = "likelihood",
    search: Mapping[str, float] | None = None,
) -> list[Recognition]:
    """`search` overrides some of the model's own settings."""
    decoder = decoder_of(model)
    settings = Search.model_validate({**dict(decoder.speech.search), **(search or {})})

    def answer(item: Input, frames: Values) -> Recognition:
        if item.is_silence:
            warning = f"{item.id} {IS_SILENCE}"
            return Recognition(id=item.id, words=[], segments=[], score=None, warnings=[warning])
        heard, score = decoder.recognise(frames, settings, metric)
        return Recognition(
            id=item.id,
            words=[word for word, _, _ in heard],
            segments=[
                WordSpan(word=word, **span_of(model, item, *edges)) for word, *edges in heard
            ],
            score=finite(score),
            warnings=item.warnings if score > -np.inf else [*item.warnings, IMPOSSIBLE],
        )

    results: list[Recognition] = []
    for group in input_groups(model, examples):
        pairs = list(zip(group, features_of(model, group), strict=True))
        results += parallel_map(lambda pair: answer(*pair), pairs)
    return results


def align(
    model: Model, examples: Iterable[Example], *, transcript: str | None = None
) -> list[ForcedAlignment]:
    """`transcript` serves the examples that have none of their own."""
    inventory = decoder_of(model).speech.inventory
    transcripts: list[list[Word]] = []

    def noted() -> Iterator[Example]:
        for example in examples:
            where = f"sequence {example.description.id!r}"
            text = example.description.transcript or transcript or ""
            if not (words := words_of(text, inventory.spellings)):
                raise InvalidInput(
                    f"{where} has no transcript; give it one, or pass transcript= in the query"
                )
            transcripts.append(words)
            yield example

    results: list[ForcedAlignment] = []
    for group in input_groups(model, noted()):
        jobs = zip(group, features_of(model, group), transcripts[len(results) :], strict=False)
        results += parallel_map(lambda job: _align(model, *job), list(jobs))
    return results


def _align(model: Model, item: Input, frames: Values, words: Sequence[Word]) -> ForcedAlignment:
    decoder = decoder_of(model)
    places, states, score = force_align(
        decoder.acoustic_model, frames, [word.entry for word in words], f"sequence {item.id!r}"
    )

    def runs(keys: Sequence[object]) -> Iterator[tuple[int, dict[str, Any]]]:
        start = 0
        for _, run in groupby(keys):
            end = start + len(list(run))
            yield start, span_of(model, item, start, end)
            start = end

    warnings = list(item.warnings)
    if unknown := [w.entry for w in words if w.entry not in decoder.speech.inventory.lexicon]:
        warnings.append(
            f"a filler stands in for words that the model lacks: {with_counts(unknown)}"
        )
    too_short = f"{IMPOSSIBLE}: are its {len(item.values):,} frames too few for the transcript?"
    return ForcedAlignment(
        id=item.id,
        words=[word.written for word in words],
        segments=[
            WordSpan(word=words[index].written, **span)
            for t, span in runs([place.word for place in places])
            if (index := places[t].word) is not None
        ],
        phones=[
            PhoneSpan(phone=places[t].unit, **span)
            for t, span in runs([(p.word, None if p.unit == FILLER else p.turn) for p in places])
            if decoder.speech.inventory.has_phones and places[t].word is not None
        ],
        states=[
            StateSpan(unit=places[t].unit, position=places[t].position, state=states[t], **span)
            for t, span in runs(places)
        ],
        score=score if places else None,
        warnings=warnings if places else [*warnings, too_short],
    )
