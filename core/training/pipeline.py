"""From data and a recipe to a finished model."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.back_ends.steps import BackEndStep
from trellis_hmm.core.back_ends.tasks import back_end_task
from trellis_hmm.core.connected.checks import is_connected
from trellis_hmm.core.connected.training import fit_recogniser
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.observations import fit_reduction, observe
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.checks import check_model
from trellis_hmm.core.inference.familiarity import fit_familiarity
from trellis_hmm.core.limits import UNLIMITED
from trellis_hmm.core.metrics.step import FitMetrics
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.monitor import SILENT, Monitor
from trellis_hmm.core.parts import HERE, Parts
from trellis_hmm.core.recipes.checks import check_training
from trellis_hmm.core.recipes.presets import RecipeSpec, chosen, expand
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.threads import serial_blas
from trellis_hmm.core.training.calibration import calibrate
from trellis_hmm.core.training.classes import fit_classes
from trellis_hmm.core.training.preparation import training_seconds
from trellis_hmm.core.training.report import Journal, TrainingReport
from trellis_hmm.core.verification.enrolment import enrol_classes


@dataclass(frozen=True, eq=False)
class Training:
    model: Model
    recipe: Recipe  # as it ran: expanded, and fitted to the data
    report: TrainingReport


def train(
    spec: RecipeSpec,
    source: Source,
    *,
    base: Model | None = None,
    seed: int = 0,
    monitor: Monitor = SILENT,
    scratch: Path | None = None,
    parts: Parts = HERE,
) -> Training:
    """Train, and calibrate if the recipe says so. Large data is memory-mapped in `scratch`."""
    check_training(spec, source.kind, source.entries, base=base, limits=UNLIMITED)
    recipe, is_audio = expand(spec), source.kind == "audio"
    front_end = base.front_end if base else front_end_for(spec, source, source.entries)
    loading = monitor.between(0, 0.4 if is_audio else 0.02, "features")
    load = partial(Corpus.load, source, front_end, loading, scratch, recipe.speeds)
    corpus = parts.loaded(None, load)

    began, work = _beginning(parts), monitor.between(0.4 if is_audio else 0.02, 1)
    n_folds = 0 if recipe.back_end else recipe.calibration_folds
    main_share = 1 / max(n_folds, 1)  # Together, the inner folds hold folds − 1 times the data.
    reader = front_end if is_audio else None
    stretch = work.between(0, main_share)
    training = parts.once("model", partial(fit, spec, corpus, reader, base, seed, stretch))
    model, warnings = training.model, list(training.report.warnings)
    if base is not None and base.calibration is not None and not recipe.back_end:
        # Inner folds would be no test: the base model may have seen their sequences.
        model = replace(model, calibration=base.calibration, impostors=base.impostors)
        if recipe.hmm_steps:
            warnings.append(
                "the base model's calibration and thresholds are kept, and may fit less"
            )
    elif n_folds and len(model.classes) > 1 and model.speech is None:
        alike = training.recipe.model_copy(
            update={"preset": None, "symbols": model.summary.n_symbols}
        )

        def fit_fold(rest: Corpus, stretch: Monitor, parts: Parts) -> Model:
            fitted = fit(alike, rest, reader, base, seed, stretch, parts).model
            return fitted if is_audio else replace(fitted, front_end=None, reduction=None)

        stretch = replace(work, watcher=None).between(main_share, 1, "calibration")
        start = next(iter(base.classes.values())) if base else None
        seconds = (n_folds - 1) * training_seconds(alike, corpus.sequences, start)
        trust = calibrate(fit_fold, corpus, n_folds, seed, stretch, warnings, parts, seconds)
        model = replace(model, calibration=trust.calibration, impostors=trust.impostors)
        if base is not None and recipe.enrolment is None:
            warnings.append("if the base model saw this data, the probabilities are too confident")
    heard = {entry.description.label for entry in corpus.entries}
    if base is not None and not (recipe.hmm_steps and heard >= set(model.labels)):
        model = replace(model, familiarity=base.familiarity)  # Most of what it knows is older.
    elif reader is not None:
        frames = observe(corpus.sequences, reader, model.reduction).sequences
        model = replace(model, familiarity=fit_familiarity(frames, corpus.entries, reader.n_static))
    report = training.report.model_copy(update={"warnings": warnings, "seconds": _since(began)})
    return Training(model, training.recipe, report)


def front_end_for(
    spec: RecipeSpec, source: Source, training: Sequence[Entry]
) -> AnyFrontEnd | None:
    if source.kind != "audio":
        return None
    return expand(spec).front_end.resolved(e.sample_rate for e in training if e.sample_rate)


def fit(
    spec: RecipeSpec,
    corpus: Corpus,
    front_end: AnyFrontEnd | None = None,
    base: Model | None = None,
    seed: int = 0,
    monitor: Monitor = SILENT,
    parts: Parts = HERE,
) -> Training:
    """Run the recipe's steps, and nothing else. Only the sequences in `corpus` are looked at.

    `front_end` is the one that made them, if they came from audio.
    """
    began, recipe = _beginning(parts), expand(spec)
    if front_end is not None:
        recipe = recipe.model_copy(update={"front_end": front_end})
    if base is None:
        reduction = parts.once("reduction", lambda _: fit_reduction(corpus.sequences, front_end))
    else:
        reduction = base.reduction
    hmm_share = 1.0 if recipe.hmm_steps == recipe.steps else 0.3
    with serial_blas():
        everything = corpus.with_copies()
        observations = observe(everything.sequences, front_end, reduction)
        frames = Corpus(everything.entries, observations.sequences)
        fit_hmms = fit_classes if recipe.enrolment is None else enrol_classes
        job = recipe, chosen(spec), frames, base, seed, monitor.between(0, hmm_share), parts
        found, speech = (
            fit_recogniser(*job) if is_connected(recipe, base) else (fit_hmms(*job), None)
        )
        hmms, priors, recipe, journals, warnings, background = found
        model = Model(
            hmms,
            priors,
            base.front_end if base else front_end,
            reduction=reduction,
            back_end=base.back_end if base and not recipe.hmm_steps else None,
            background=background,
            metrics=base.metrics if base else None,
            speech=speech,
        )
        last = recipe.steps[-1]
        journal = Journal(None, last.method, len(recipe.steps) - 1)
        stretch = monitor.between(hmm_share, 1, last.method)
        if isinstance(last, BackEndStep):
            task = back_end_task(model, corpus, observations, journal, stretch, seed)
            model = replace(model, back_end=last.fit(task))
        elif isinstance(last, FitMetrics):
            model = replace(model, metrics=last.fit(model, frames, journal, stretch))
            if recipe.hmm_steps:
                journal.warn("fitted on the HMMs' own training data; held-out data is better")
        journals, warnings = [*journals, journal], warnings + journal.warnings
        if base and base.back_end and not model.back_end:
            warnings.append("the base model's back end is not carried over: the HMMs now label")
        try:
            check_model(model, UNLIMITED)
        except InvalidInput as error:
            raise InvalidInput(f"training gave an unusable model: {error}") from error

    report = TrainingReport(
        history=[entry for journal in journals for entry in journal.history],
        stops=[stop for journal in journals for stop in journal.stops],
        warnings=warnings,
        seconds=_since(began),
    )
    return Training(model, recipe, report)


def _beginning(parts: Parts) -> float:
    """By the wall clock, as the work may end in another process."""
    return parts.once("beginning", lambda _: time.time())


def _since(beginning: float) -> float:
    return max(time.time() - beginning, 0.0)
