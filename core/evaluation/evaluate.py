"""Runs recipes over the same splits of a data set, or tests one finished model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trellis_hmm.core.answers.probabilities import check_per_speaker
from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.base.limits import DEFAULT_LIMITS, UNLIMITED, Limits
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.parts import HERE, Parts
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.columns import select_columns
from trellis_hmm.core.data.corpus import Corpus, alphabet_of
from trellis_hmm.core.data.named import check_alphabet
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput, located
from trellis_hmm.core.evaluation import caveats
from trellis_hmm.core.evaluation.classifiers.evaluator import LabelEvaluator
from trellis_hmm.core.evaluation.classifiers.results import Evaluation
from trellis_hmm.core.evaluation.cross_validation import CrossValidation
from trellis_hmm.core.evaluation.evaluator import Candidate, Evaluator, Setting
from trellis_hmm.core.evaluation.protocols import Fold, InTime, Protocol, WithBeginnings
from trellis_hmm.core.evaluation.recognisers.evaluator import WordEvaluator
from trellis_hmm.core.evaluation.recognisers.results import WordEvaluation
from trellis_hmm.core.evaluation.series.evaluator import LikelihoodEvaluator
from trellis_hmm.core.evaluation.series.results import LikelihoodEvaluation
from trellis_hmm.core.metrics.constants import Metric
from trellis_hmm.core.model.model import Model, check_values
from trellis_hmm.core.training.recipes.checks import check_training
from trellis_hmm.core.training.recipes.presets import RecipeSpec, expand
from trellis_hmm.core.training.recipes.recipe import is_connected

Report = Evaluation | WordEvaluation | LikelihoodEvaluation
_AnyEvaluator = Evaluator[Any, Evaluation] | Evaluator[Any, WordEvaluation] | LikelihoodEvaluator


def check_recipes(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    source: Source,
    *,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
    limits: Limits = DEFAULT_LIMITS,
) -> None:
    """Refuse what cannot work, from what is known before any data is loaded."""
    evaluator = _evaluator_for(specs, protocol, source, metric, per_speaker)
    entries = _divisible(source, protocol).entries
    usable = _pick(entries, _usable(evaluator, entries))
    evaluator.check(specs, source.kind, usable)
    folds = protocol.divide(usable, seed=0)
    for train, test in folds:
        if not len(train) or not len(test):
            raise InvalidInput(
                f"the {protocol.kind} protocol leaves nothing to "
                f"{'test' if len(train) else 'train'} on: too few distinct sequences"
                + ("; use the time protocol" if isinstance(evaluator, LikelihoodEvaluator) else "")
            )
    # A word that the lexicon lacks is a fault in training, but only an error in a test.
    is_by_side = isinstance(evaluator, WordEvaluator)
    for training in (_pick(usable, train) for train, _ in folds) if is_by_side else [usable]:
        for index, spec in enumerate(specs):
            with located(f"recipes[{index}]"):
                check_training(spec, source.kind, training, limits=limits)


def check_model_test(
    model: Model, source: Source, *, per_speaker: bool = False, metric: Metric = "likelihood"
) -> None:
    """The same for a finished model."""
    evaluator = _evaluator_of(model, source, metric, per_speaker)
    evaluator.check([], source.kind, _pick(source.entries, _usable(evaluator, source.entries)))
    if per_speaker:
        check_per_speaker(model)


def evaluate_recipes(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    source: Source,
    *,
    per_speaker: bool = False,
    metric: Metric = "likelihood",
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
    parts: Parts = HERE,
) -> Report:
    """Everything is fitted on each training side alone. Calibration changes no label: none runs."""
    check_recipes(specs, protocol, source, per_speaker=per_speaker, metric=metric, limits=UNLIMITED)
    evaluator = _evaluator_for(specs, protocol, source, metric, per_speaker)
    given = _pick(source.entries, _usable(evaluator, source.entries))
    source = _divisible(source, protocol)
    entries, usable = source.entries, _usable(evaluator, source.entries)
    folds = [
        Fold(usable[train], usable[test])
        for train, test in protocol.divide(_pick(entries, usable), seed)
    ]
    candidates = CrossValidation(specs, folds, source, evaluator, seed, scratch).run(monitor, parts)
    sides = [(_pick(entries, train), _pick(entries, test)) for train, test in folds]
    warnings = caveats.about_duplicates(given) + caveats.about_overlap(sides)
    warnings += _left_out(evaluator, entries) + caveats.about_many_recipes(len(specs))
    tests = [test for _, test in sides]
    return evaluator.score(candidates, Setting(protocol, tests, len(given), seed, warnings))


def evaluate_model(
    model: Model,
    source: Source,
    *,
    name: str,
    trained_on: Sequence[Entry] = (),
    per_speaker: bool = False,
    metric: Metric = "likelihood",
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
) -> Report:
    """Test on every sequence whose truth is known. `trained_on` is only used to warn of overlap."""
    evaluator, from_audio = (
        _evaluator_of(model, source, metric, per_speaker),
        source.kind == "audio",
    )
    usable = _usable(evaluator, source.entries)
    if from_audio and model.front_end is None:
        raise InvalidInput(f"the data set holds audio, but {name} has no front end")
    source = select_columns(source, model.columns)
    alphabet, notes = None, list[str]()
    if source.kind == "symbols" and model.emissions.takes_symbols:
        check_alphabet(alphabet_of(source.entries), model.alphabet, "the data set", notes.append)
        alphabet = model.alphabet
    loading = monitor.between(0, 0.6, "features")
    corpus = Corpus.load(source, model.front_end, loading, scratch, alphabet=alphabet)
    test = corpus.select(usable)
    if not from_audio:
        for sequence_id, values in zip(test.ids, test.sequences, strict=True):
            check_values(model, values, f"sequence {quote(sequence_id)}")
    answers = evaluator.predict(model, test, from_audio, monitor.between(0.6, 1))
    warnings = caveats.about_overlap([(trained_on, test.entries)]) + _left_out(
        evaluator, source.entries
    )
    setting = Setting(None, [test.entries], len(usable), seed, notes + warnings)
    return evaluator.score([Candidate.finished(name, [answers])], setting)


def _evaluator_for(
    specs: Sequence[RecipeSpec],
    protocol: Protocol,
    source: Source,
    metric: Metric,
    per_speaker: bool,
) -> _AnyEvaluator:
    if not specs:
        raise InvalidInput("an evaluation needs at least one recipe")
    kinds = {is_connected(expand(spec), None) for spec in specs}
    if len(kinds) > 1:
        raise InvalidInput("recognisers and classifiers have no common score: evaluate them apart")
    of_words, in_time = kinds.pop(), protocol if isinstance(protocol, InTime) else None
    if not (of_words or _has_labels(source)):
        return LikelihoodEvaluator(metric, per_speaker, in_time)
    if in_time:
        raise InvalidInput("the time protocol is for series without labels or transcripts")
    return WordEvaluator(metric, per_speaker) if of_words else LabelEvaluator(metric, per_speaker)


def _evaluator_of(model: Model, source: Source, metric: Metric, per_speaker: bool) -> _AnyEvaluator:
    if model.speech is not None:
        return WordEvaluator(metric, per_speaker)
    if len(model.classes) > 1 or _has_labels(source):
        return LabelEvaluator(metric, per_speaker)
    return LikelihoodEvaluator(metric, per_speaker)


def _has_labels(source: Source) -> bool:
    return any(entry.description.label is not None for entry in source.entries)


def _divisible(source: Source, protocol: Protocol) -> Source:
    return WithBeginnings(source, protocol) if isinstance(protocol, InTime) else source


def _usable(evaluator: _AnyEvaluator, entries: Sequence[Entry]) -> Ints:
    indices = np.flatnonzero([evaluator.truth_of(entry) is not None for entry in entries])
    if not len(indices):
        raise InvalidInput(
            f"this evaluation needs sequences with a {evaluator.truth}, and none has one"
        )
    return indices


def _left_out(evaluator: _AnyEvaluator, entries: Sequence[Entry]) -> list[str]:
    ids = [entry.description.id for entry in entries if evaluator.truth_of(entry) is None]
    return caveats.about_left_out(ids, evaluator.truth)


def _pick(entries: Sequence[Entry], indices: Ints) -> list[Entry]:
    return [entries[index] for index in indices]
