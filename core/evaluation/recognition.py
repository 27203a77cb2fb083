"""Evaluates recognisers by their word errors: recipes over the same splits, or a finished model."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from trellis_hmm.core.arrays import Ints
from trellis_hmm.core.connected.checks import is_connected
from trellis_hmm.core.connected.recogniser import recogniser_of
from trellis_hmm.core.connected.vocabulary import transcript_of
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.observations import observe
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.evaluation import caveats
from trellis_hmm.core.evaluation.protocols import Division, Protocol
from trellis_hmm.core.evaluation.word_results import Hearing, WordEvaluation, WordScores
from trellis_hmm.core.inference.inputs import check_values
from trellis_hmm.core.limits import UNLIMITED, Limits
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.monitor import SILENT, Monitor
from trellis_hmm.core.parts import HERE, Parts
from trellis_hmm.core.recipes.checks import check_training
from trellis_hmm.core.recipes.names import distinct_names
from trellis_hmm.core.recipes.presets import RecipeSpec, expand
from trellis_hmm.core.threads import parallel_map
from trellis_hmm.core.training.pipeline import fit, front_end_for
from trellis_hmm.core.wording import counted, named


def are_recognisers(specs: Sequence[RecipeSpec]) -> bool:
    kinds = {is_connected(expand(spec), None) for spec in specs}
    if len(kinds) > 1:
        raise InvalidInput("recognisers and classifiers have no common score: evaluate them apart")
    return kinds == {True}


def check_recognisers(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    kind: Kind,
    entries: Sequence[Entry],
    limits: Limits,
) -> None:
    """Refuse what cannot work, from what is known before any data is loaded."""
    for train, test in _divide(protocol, entries, seed=0):
        if not len(train) or not len(test):
            raise InvalidInput(
                f"the {protocol.kind} protocol leaves one side empty: too little data"
            )
        for index, spec in enumerate(specs):
            with located(f"recipes[{index}]"):
                check_training(spec, kind, [entries[i] for i in train], limits=limits)


def evaluate_recognisers(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    source: Source,
    *,
    metric: Metric = "likelihood",
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
    parts: Parts = HERE,
) -> WordEvaluation:
    """The language model, too, is estimated on each training side alone."""
    entries, names = source.entries, distinct_names(specs)
    check_recognisers(specs, protocol, source.kind, entries, UNLIMITED)
    divisions = _divide(protocol, entries, seed)
    sides = [([entries[i] for i in train], [entries[i] for i in test]) for train, test in divisions]

    def trial(spec: RecipeSpec, fold: int, stretch: Monitor, parts: Parts) -> Hearing:
        front_end, speeds = front_end_for(spec, source, sides[fold][0]), expand(spec).speeds
        loading = stretch.between(0, 0.1, "features")
        load = partial(Corpus.load, source, front_end, loading, scratch, speeds)
        corpus, (train, test) = parts.loaded((front_end, tuple(speeds)), load), divisions[fold]
        work = stretch.between(0.1, 0.9)
        training = fit(spec, corpus.select(train), front_end, None, seed, work, parts)
        own = _hear(training.model, corpus.select(test), metric, stretch.between(0.9, 1))
        warnings = [f"fold {fold}: {text}" for text in training.report.warnings + own.warnings]
        return own._replace(seconds=training.report.seconds, warnings=warnings)

    scores = []
    for index, (spec, name) in enumerate(zip(specs, names, strict=True)):
        own, n = monitor.part(index, len(specs), name), len(divisions)
        hearings = [
            parts.once(f"trial {index} {fold}", partial(trial, spec, fold, own.part(fold, n)))
            for fold in range(n)
        ]
        scores.append(WordScores(name, [test for _, test in sides], hearings))
    warnings = caveats.about_duplicates(entries) + caveats.about_overlap(sides)
    return _report(protocol, metric, scores, entries, warnings)


def evaluate_recogniser(
    model: Model,
    source: Source,
    *,
    name: str,
    trained_on: Sequence[Entry] = (),
    metric: Metric = "likelihood",
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
) -> WordEvaluation:
    """Test on every transcribed sequence. `trained_on` is only used to warn of overlap."""
    transcribed = _transcribed(source.entries)
    if source.kind == "audio" and model.front_end is None:
        raise InvalidInput(f"the data set holds audio, but {name} has no front end")
    corpus = Corpus.load(source, model.front_end, monitor.between(0, 0.3, "features"), scratch)
    test = corpus.select(transcribed)
    if source.kind != "audio":
        check_values(model.summary, test.sequences[0], f"sequence {test.ids[0]!r}")
    scores = WordScores(name, [test.entries], [_hear(model, test, metric, monitor.between(0.3, 1))])
    warnings = caveats.about_overlap([(trained_on, test.entries)])
    return _report(None, metric, [scores], source.entries, warnings)


def _hear(model: Model, test: Corpus, metric: Metric, monitor: Monitor) -> Hearing:
    recogniser, reader = recogniser_of(model), test.entries[0].sample_rate and model.front_end
    sequences = observe(test.sequences, reader or None, model.reduction).sequences

    def hear(index: int) -> list[str]:
        monitor.report(index / len(test))
        found = recogniser.recognise(sequences[index], recogniser.speech.search, metric)
        return [heard.word for heard in found.words]

    said = {word for entry in test.entries for word in transcript_of(entry).split()}
    unknown = sorted(w for w in said if w.casefold() not in recogniser.speech.inventory.spellings)
    warnings = [f"tested on words that the model lacks, which count as wrong: {named(unknown)}"]
    words = parallel_map(hear, range(len(test)))
    return Hearing(words, model.summary, None, warnings if unknown else [])


def _report(
    protocol: Protocol | None,
    metric: Metric,
    scores: list[WordScores],
    entries: Sequence[Entry],
    warnings: list[str],
) -> WordEvaluation:
    if ids := [entry.description.id for entry in entries if not transcript_of(entry)]:
        warnings.append(
            f"left out {counted(len(ids), 'sequence')} without a transcript: {named(ids)}"
        )
    return WordEvaluation(
        protocol=protocol,
        metric=metric,
        n_sequences=len(entries) - len(ids),
        results=[own.result() for own in scores],
        comparisons=[a.compare(b) for a, b in combinations(scores, 2)],
        warnings=warnings,
    )


def _divide(protocol: Protocol, entries: Sequence[Entry], seed: int) -> list[Division]:
    own = _transcribed(entries)
    divisions = protocol.divide([entries[index] for index in own], seed)
    return [Division(own[train], own[test]) for train, test in divisions]


def _transcribed(entries: Sequence[Entry]) -> Ints:
    indices = np.flatnonzero([bool(transcript_of(entry)) for entry in entries])
    if not len(indices):
        raise InvalidInput("a recogniser is evaluated on transcripts, and no sequence has one")
    return indices
