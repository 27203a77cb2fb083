"""From data and a recipe to a finished model."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.checks import check_model
from trellis_hmm.core.limits import Limits
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.models.hmm import Hmm
from trellis_hmm.core.models.model import Model
from trellis_hmm.core.monitor import SILENT, Monitor
from trellis_hmm.core.recipes.checks import check_training
from trellis_hmm.core.recipes.presets import RecipeSpec, chosen, expand
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.threads import serial_blas
from trellis_hmm.core.training import preparation
from trellis_hmm.core.training.calibration import calibrate
from trellis_hmm.core.training.fitting import Fitting
from trellis_hmm.core.training.floors import Floor
from trellis_hmm.core.training.report import TrainingReport
from trellis_hmm.core.training.task import Rules
from trellis_hmm.core.wording import named

# Limits are for whoever accepts the work to apply; the engine needs only the memory.
UNLIMITED = Limits.model_validate(dict.fromkeys(Limits.model_fields, 2**62))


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
) -> Training:
    """Train, and calibrate if the recipe says so. Large data is memory-mapped in `scratch`."""
    check_training(spec, source.kind, source.entries, base=base, limits=UNLIMITED)
    front_end = base.front_end if base else front_end_for(spec, source, source.entries)
    loading = 0.3 if source.kind == "audio" else 0.02
    corpus = Corpus.load(source, front_end, monitor.between(0, loading, "features"), scratch)

    began, work = time.perf_counter(), monitor.between(loading, 1)
    n_folds = expand(spec).calibration_folds
    main_share = 1 / max(n_folds, 1)  # Together, the inner folds hold folds − 1 times the data.
    training = fit(spec, corpus, front_end, base, seed, work.between(0, main_share))
    model, warnings = training.model, training.report.warnings
    if base is not None and base.calibration is not None:
        # Inner folds would be no test: the base model may have seen their sequences.
        model = replace(model, calibration=base.calibration)
        warnings.append("the probabilities keep the base model's calibration, which may fit less")
    elif n_folds and len(model.classes) > 1:
        alike = training.recipe.model_copy(
            update={"preset": None, "symbols": model.summary.n_symbols}
        )

        def fit_fold(part: Corpus, stretch: Monitor) -> Model:
            return fit(alike, part, front_end, base, seed, stretch).model

        stretch = work.between(main_share, 1, "calibration")
        calibration = calibrate(fit_fold, corpus, n_folds, seed, stretch, warnings)
        model = replace(model, calibration=calibration)
    report = training.report.model_copy(update={"seconds": time.perf_counter() - began})
    return Training(model, training.recipe, report)


def front_end_for(spec: RecipeSpec, source: Source, training: Sequence[Entry]) -> FrontEnd | None:
    if source.kind != "audio":
        return None
    return expand(spec).front_end.resolved(e.sample_rate for e in training if e.sample_rate)


def fit(
    spec: RecipeSpec,
    corpus: Corpus,
    front_end: FrontEnd | None = None,
    base: Model | None = None,
    seed: int = 0,
    monitor: Monitor = SILENT,
) -> Training:
    """Run the recipe's steps, and nothing else. Only the sequences in `corpus` are looked at."""
    began, warnings = time.perf_counter(), list[str]()
    recipe, corpora = expand(spec), preparation.by_label(corpus, base, warnings)
    if base is None:
        recipe = preparation.adapt(recipe, chosen(spec), corpora, warnings)
    else:
        preparation.check_against_base(base, chosen(spec), corpora, warnings)
    if front_end is not None:
        recipe = recipe.model_copy(update={"front_end": front_end})
    is_discrete = corpus.sequences.is_discrete
    n_symbols = preparation.alphabet_size(recipe, base, corpora) if is_discrete else 0
    preparation.require_training_memory(recipe, base, corpora, n_symbols)

    with serial_blas():
        pooled = Sequences.join([own.sequences for own in corpora.values()])
        floor = Floor.fit(pooled, recipe.variance_floor)
        beam = recipe.beam or math.inf
        rules = Rules(floor, recipe.frames_per_gaussian, recipe.pseudo_count, beam, seed)
        priors = _priors(recipe, corpora, base)
        fitting = Fitting(recipe, rules, corpora, priors, n_symbols)
        classes, journals = fitting.run(dict(base.classes) if base else {}, monitor)
        warnings += [warning for journal in journals for warning in journal.warnings]
        warnings += _floor_warnings([classes[label] for label in corpora], floor)
        model = Model(classes, priors, front_end)
        try:
            check_model(model, UNLIMITED)
        except InvalidInput as error:
            raise InvalidInput(f"training gave an unusable model: {error}") from error

    report = TrainingReport(
        history=[entry for journal in journals for entry in journal.history],
        stops=[stop for journal in journals for stop in journal.stops],
        warnings=warnings,
        seconds=time.perf_counter() - began,
    )
    return Training(model, recipe, report)


def _priors(recipe: Recipe, corpora: dict[str, Corpus], base: Model | None) -> dict[str, float]:
    labels = base.labels if base else list(corpora)
    if recipe.priors == "uniform":
        return dict.fromkeys(labels, 1 / len(labels))
    if base is not None and len(corpora) < len(labels):
        return dict(base.priors)
    masses = {label: float(corpora[label].sequences.weights.sum()) for label in labels}
    total = sum(masses.values())
    return {label: mass / total for label, mass in masses.items()}


def _floor_warnings(hmms: list[Hmm], floor: Floor) -> list[str]:
    warnings = []
    mixtures = [hmm.emissions for hmm in hmms if isinstance(hmm.emissions, GaussianMixtures)]
    if constant := np.flatnonzero(floor.is_constant).tolist():
        warnings.append(
            f"constant in the training data, so no part of any decision: "
            f"column {named(constant)} (counting from 0)"
        )
    if floored := floor.describe(mixtures):
        warnings.append(floored)
    return warnings
