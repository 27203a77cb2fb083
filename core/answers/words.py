"""Words and their times from a recogniser, for raw examples."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from trellis_hmm.core.answers.inputs import IS_SILENCE, Input, features_of, input_groups, span_of
from trellis_hmm.core.answers.results import IMPOSSIBLE, Span, finite
from trellis_hmm.core.base.arrays import Ints, Values, run_edges
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.limits import UNLIMITED, Limits
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.base.wording import listed, quote
from trellis_hmm.core.data.examples import Example
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.metrics.constants import Metric, MetricConstants
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.confidence import DOUBTFUL, NO_PAUSE_NATS, confidence, evidence
from trellis_hmm.core.speech.decoder import Decoder, Hypothesis
from trellis_hmm.core.speech.forced_alignment import PAUSE, force_align
from trellis_hmm.core.speech.inventory import FILLER
from trellis_hmm.core.speech.recogniser import Search
from trellis_hmm.core.speech.spelling import Word, with_counts, words_of
from trellis_hmm.core.speech.training_graph import with_transcripts

_DOUBTFUL_RUN = 5  # words in a row


class WordSpan(Span):
    word: str
    confidence: float | None = Field(
        None, description="In an alignment, from 0 to 1: how well the sound bears the word out."
    )


class PhoneSpan(Span):
    phone: str


class StateSpan(Span):
    unit: str = Field(description="The word, the phone, `<sil>`, or `<filler>`.")
    position: int = Field(description="Within the unit, from 0.")
    state: int = Field(description="Counted through the model's classes in order, from 0.")


_STATE_FIELDS = set(StateSpan.model_fields)  # A copy in each span would cost 80 MB for an hour.


class Recognition(BaseModel):
    id: str
    words: list[str]
    segments: list[WordSpan] = Field(description="One for each word. Pauses are the gaps.")
    score: float | None = Field(description="Of the best path, with the language model's share.")
    seconds: float | None = Field(None, description="The recording's length, if it is audio.")
    warnings: list[str]


class ForcedAlignment(Recognition):
    score: float | None = Field(description="The best path's log-probability; null if none fits.")
    fit: float = Field(description="From 0 to 1: the confidence in all the known words together.")
    unknown_words: list[str] = Field(description="Those that a filler stood in for, in order.")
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

    def answer(item: Input, hypothesis: Hypothesis) -> Recognition:
        if item.is_silence:
            warning = f"{item.id} {IS_SILENCE}"
            return Recognition(
                id=item.id,
                words=[],
                segments=[],
                score=None,
                seconds=item.seconds,
                warnings=[warning],
            )
        heard, score = hypothesis
        return Recognition(
            id=item.id,
            words=[word for word, _, _ in heard],
            segments=[
                WordSpan(word=word, **span_of(model, item, *edges)) for word, *edges in heard
            ],
            score=finite(score),
            seconds=item.seconds,
            warnings=item.warnings if score > -np.inf else [*item.warnings, IMPOSSIBLE],
        )

    results: list[Recognition] = []
    for group in input_groups(model, examples):
        results += map(
            answer, group, decoder.recognise_all(features_of(model, group), settings, metric)
        )
    return results


def align(
    model: Model,
    examples: Iterable[Example],
    *,
    transcript: str | None = None,
    limits: Limits = UNLIMITED,
) -> list[ForcedAlignment]:
    """`transcript` serves the examples that have none of their own."""
    decoder = decoder_of(model)
    inventory = decoder.speech.inventory
    transcripts: list[list[Word]] = []

    def noted() -> Iterator[Example]:
        for example in examples:
            where = f"sequence {example.description.id!r}"
            text = example.description.transcript or transcript or ""
            if not (words := words_of(text, inventory.spellings)):
                raise InvalidInput(
                    f"{where} has no transcript; give it one, or pass transcript= in the query"
                )
            limits.check("words", len(words), where)
            transcripts.append(words)
            yield example

    results: list[ForcedAlignment] = []
    for group in input_groups(model, noted()):
        said = transcripts[len(results) :][: len(group)]
        entries = [tuple(word.entry for word in words) for words in said]
        sequences = with_transcripts(features_of(model, group), entries)
        jobs = zip(group, decoder.adapted(sequences, decoder.speech.search), said, strict=True)
        results += parallel_map(lambda job: _align(model, *job), list(jobs))
    return results


def unknown_words_warning(words: Iterable[str]) -> list[str]:
    listing = with_counts(words)
    return [f"a filler stands in for words that the model lacks: {listing}"] if listing else []


def _align(model: Model, item: Input, frames: Values, words: Sequence[Word]) -> ForcedAlignment:
    acoustic_model = decoder_of(model).acoustic_model
    inventory, entries = acoustic_model.inventory, [word.entry for word in words]
    path = force_align(acoustic_model, frames, entries, f"sequence {item.id!r}")
    ratios = evidence(acoustic_model, frames, path.states)

    def runs(*keys: Ints) -> Iterator[tuple[int, dict[str, Any]]]:
        firsts = sorted({edge for key in keys for edge in run_edges(key - PAUSE)})
        return ((start, span_of(model, item, start, end)) for start, end in pairwise(firsts))

    def word_span(index: int, span: dict[str, Any]) -> WordSpan:
        is_known = entries[index] in inventory.lexicon
        trust = confidence(ratios[span["start"] : span["end"]]) if is_known else 0.0
        return WordSpan(word=words[index].written, confidence=round(trust, 3), **span)

    is_filler = np.array([unit == FILLER for unit in path.units], bool)[path.turns]
    segments = [word_span(path.words[t], s) for t, s in runs(path.words) if path.words[t] != PAUSE]
    unknown = [entry for entry in entries if entry not in inventory.lexicon]
    judged = ratios[np.where(path.words == PAUSE, ratios < NO_PAUSE_NATS, ~is_filler)]
    fit = round(confidence(judged), 3) if len(judged) else 0.0
    warnings = [*item.warnings, *unknown_words_warning(unknown)]
    if not segments:
        warnings.append(f"{IMPOSSIBLE}: are its {len(frames):,} frames too few for the transcript?")
    elif len(judged):
        known = [
            s for s, entry in zip(segments, entries, strict=True) if entry in inventory.lexicon
        ]
        warnings += _doubts(known, fit)
    return ForcedAlignment(
        id=item.id,
        words=[word.written for word in words],
        segments=segments,
        phones=[
            PhoneSpan(phone=path.units[path.turns[t]], **span)
            for t, span in runs(path.words, np.where(is_filler, 0, path.turns))
            if inventory.has_phones and path.words[t] != PAUSE
        ],
        states=[
            StateSpan.model_construct(
                _STATE_FIELDS,
                unit=path.units[path.turns[t]],
                position=int(path.positions[t]),
                state=int(path.states[t]),
                **span,
            )
            for t, span in runs(path.turns, path.positions)
        ],
        score=finite(path.score),
        fit=fit,
        unknown_words=unknown,
        seconds=item.seconds,
        warnings=warnings,
    )


def _doubts(words: Sequence[WordSpan], fit: float) -> list[str]:
    if fit < DOUBTFUL:
        return [f"the transcript fits the sound poorly ({fit:.2f}): is it the right one?"]
    stretches = [
        list(run)
        for is_low, run in groupby(words, lambda w: (w.confidence or 0) < DOUBTFUL)
        if is_low
    ]
    places = [
        quote(" ".join(word.word for word in run))
        + (f" at {run[0].start_seconds:.1f} s" if run[0].start_seconds is not None else "")
        for run in stretches
        if len(run) >= _DOUBTFUL_RUN
    ]
    return [f"parts of the transcript fit the sound poorly: {listed(places)}"] if places else []
