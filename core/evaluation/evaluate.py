"""Runs recipes over the same splits of a data set, or tests one finished model."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from trellis_hmm.core.arrays import Ints
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Kind
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.evaluation import caveats
from trellis_hmm.core.evaluation.predictions import Predictions
from trellis_hmm.core.evaluation.protocols import Division, Protocol
from trellis_hmm.core.evaluation.results import Evaluation
from trellis_hmm.core.evaluation.scoring import Scorecard
from trellis_hmm.core.evaluation.trials import Trials
from trellis_hmm.core.inference.inputs import check_values
from trellis_hmm.core.limits import DEFAULT_LIMITS, UNLIMITED, Limits
from trellis_hmm.core.models.metrics import Metric
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.monitor import SILENT, Monitor
from trellis_hmm.core.parts import HERE, Parts
from trellis_hmm.core.recipes.checks import check_training
from trellis_hmm.core.recipes.presets import RecipeSpec, expand
from trellis_hmm.core.wording import counted, named


def check_evaluation(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    kind: Kind,
    entries: Sequence[Entry],
    *,
    limits: Limits = DEFAULT_LIMITS,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
) -> None:
    """Refuse what cannot work, from what is known before any data is loaded."""
    if not specs:
        raise InvalidInput("an evaluation needs at least one recipe")
    for division in _divide(protocol, entries, seed=0):
        if not len(division.train) or not len(division.test):
            raise InvalidInput(
                f"the {protocol.kind} protocol leaves nothing to "
                f"{'test' if len(division.train) else 'train'} on: too few distinct sequences"
            )
    labelled = _pick(entries, _labelled(entries))
    if metric != "likelihood" and (kind == "symbols" or per_speaker):
        raise InvalidInput(f"the metric {metric} takes neither symbols nor per_speaker")
    if per_speaker and any(entry.description.speaker is None for entry in labelled):
        raise InvalidInput("per_speaker needs a speaker for every sequence")
    for index, spec in enumerate(specs):
        with located(f"recipes[{index}]"):
            check_training(spec, kind, labelled, limits=limits)
            if per_speaker and not expand(spec).back_end:
                raise InvalidInput("per_speaker needs a back end, as the emotion presets have")


def evaluate_recipes(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    source: Source,
    *,
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
    parts: Parts = HERE,
) -> Evaluation:
    """Everything is fitted on each training side alone. Calibration changes no label: none runs."""
    entries = source.entries
    check_evaluation(
        specs,
        protocol,
        source.kind,
        entries,
        limits=UNLIMITED,
        per_speaker=per_speaker,
        metric=metric,
    )
    divisions = _divide(protocol, entries, seed)
    sides = [(_pick(entries, train), _pick(entries, test)) for train, test in divisions]
    trials = Trials(specs, divisions, source, seed, per_speaker, metric, scratch)
    outcomes = trials.run(monitor, parts)
    unknown = set[str]()
    for predictions in outcomes:
        for (_, test), summary in zip(sides, predictions.summaries, strict=True):
            unknown |= _labels(test) - set(summary.labels)

    used = _pick(entries, _labelled(entries))
    warnings = caveats.about_duplicates(used) + caveats.about_overlap(sides)
    warnings += caveats.about_unknown_labels(unknown)
    return _report(protocol, metric, outcomes, [test for _, test in sides], entries, seed, warnings)


def evaluate_model(
    model: Model,
    source: Source,
    *,
    name: str,
    trained_on: Sequence[Entry] = (),
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
) -> Evaluation:
    """Test on every labelled sequence of `source`. `trained_on` is only used to warn of overlap."""
    labelled = _labelled(source.entries)
    if source.kind == "audio" and model.front_end is None:
        raise InvalidInput(f"the data set holds audio, but {name} has no front end")
    corpus = Corpus.load(source, model.front_end, monitor.between(0, 0.9, "features"), scratch)
    test = corpus.select(labelled)
    if not (from_audio := source.kind == "audio"):
        for sequence_id, values in zip(test.ids, test.sequences, strict=True):
            check_values(model.summary, values, f"sequence {sequence_id!r}")
    predictions = Predictions(name)
    predictions.add(model, test, from_audio=from_audio, per_speaker=per_speaker, metric=metric)
    warnings = caveats.about_overlap([(trained_on, test.entries)])
    warnings += caveats.about_unknown_labels(_labels(test.entries) - set(model.classes))
    return _report(None, metric, [predictions], [test.entries], source.entries, seed, warnings)


def _report(
    protocol: Protocol | None,
    metric: Metric,
    outcomes: list[Predictions],
    tests: Sequence[Sequence[Entry]],
    entries: Sequence[Entry],
    seed: int,
    warnings: list[str],
) -> Evaluation:
    scorecard = Scorecard(tests, seed)
    if scorecard.resampled == "speakers":
        warnings += caveats.about_few_speakers(scorecard.resampler.n_units)
    if ids := [entry.description.id for entry in entries if entry.description.label is None]:
        warnings.append(f"left out {counted(len(ids), 'sequence')} without a label: {named(ids)}")
    if len(outcomes) > 2:
        warnings.append(
            "the best of several recipes owes part of its lead to luck, and the p-values are "
            "not adjusted for their number; confirm the choice on other data"
        )
    return Evaluation(
        protocol=protocol,
        metric=metric,
        n_sequences=len(entries) - len(ids),
        resampled=scorecard.resampled,
        results=[scorecard.result(predictions) for predictions in outcomes],
        comparisons=[scorecard.compare(a, b) for a, b in combinations(outcomes, 2)],
        warnings=warnings,
    )


def _divide(protocol: Protocol, entries: Sequence[Entry], seed: int) -> list[Division]:
    labelled = _labelled(entries)
    if len(labels := _labels(_pick(entries, labelled))) < 2:
        raise InvalidInput(
            f"telling labels apart takes two or more, but there is only {named(labels)}"
        )
    divisions = protocol.divide(_pick(entries, labelled), seed)
    return [Division(labelled[train], labelled[test]) for train, test in divisions]


def _labelled(entries: Sequence[Entry]) -> Ints:
    indices = np.flatnonzero([entry.description.label is not None for entry in entries])
    if not len(indices):
        raise InvalidInput("an evaluation needs labelled sequences, and there are none")
    return indices


def _labels(entries: Sequence[Entry]) -> set[str]:
    return {str(entry.description.label) for entry in entries}


def _pick(entries: Sequence[Entry], indices: Ints) -> list[Entry]:
    return [entries[index] for index in indices]
