"""Runs a recipe's steps on sequences that are already loaded."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.parts import HERE, Parts
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.base.training_log import TrainingLog, TrainingReport
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.model.checks import check_model
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.training.classes import fit_classes
from trellis_hmm.core.training.connected import fit_recogniser
from trellis_hmm.core.training.enrolment import enrol_classes
from trellis_hmm.core.training.order import Classes, FitRequest
from trellis_hmm.core.training.recipes.connected import is_connected
from trellis_hmm.core.training.recipes.presets import RecipeSpec, chosen, expand
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.steps.back_ends import BackEndStep, back_end_task
from trellis_hmm.core.training.steps.metrics import FitMetrics
from trellis_hmm.core.transforms.pca import fit_pca, observe


@dataclass(frozen=True, eq=False)
class Training:
    model: Model
    recipe: Recipe  # as it ran: expanded, and fitted to the data
    report: TrainingReport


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
    began, recipe = beginning(parts), expand(spec)
    if front_end is not None:
        recipe = recipe.model_copy(update={"front_end": front_end})
    if base is None:
        pca = parts.once("reduction", lambda _: fit_pca(corpus.sequences, front_end))
    else:
        pca = base.pca
    hmm_share = 1.0 if recipe.hmm_steps == recipe.steps else 0.3
    with serial_blas():
        everything = corpus.with_copies()
        observations = observe(everything.sequences, front_end, pca)
        frames = Corpus(everything.entries, observations.sequences)
        stretch = monitor.between(0, hmm_share)
        order = FitRequest(recipe, chosen(spec), frames, base, seed, stretch, parts)
        hmms, priors, recipe, logs, warnings, background, speech = _fit_hmms(order)
        model = Model(
            hmms,
            priors,
            base.front_end if base else front_end,
            pca=pca,
            back_end=base.back_end if base and not recipe.hmm_steps else None,
            ubm=background,
            metrics=base.metrics if base else None,
            speech=speech,
        )
        last = recipe.steps[-1]
        log = TrainingLog(None, last.method, len(recipe.steps) - 1)
        stretch = monitor.between(hmm_share, 1, last.method)
        if isinstance(last, BackEndStep):
            task = back_end_task(model, corpus, observations, log, stretch, seed)
            model = replace(model, back_end=last.fit(task))
        elif isinstance(last, FitMetrics):
            model = replace(model, metrics=last.fit(model, frames, log, stretch))
            if recipe.hmm_steps:
                log.warn("fitted on the HMMs' own training data; held-out data is better")
        logs, warnings = [*logs, log], warnings + log.warnings
        if base and base.back_end and not model.back_end:
            warnings.append("the base model's back end is not carried over: the HMMs now label")
        try:
            check_model(model, UNLIMITED)
        except InvalidInput as error:
            raise InvalidInput(f"training gave an unusable model: {error}") from error

    report = TrainingReport(
        history=[entry for log in logs for entry in log.history],
        stops=[stop for log in logs for stop in log.stops],
        warnings=warnings,
        seconds=seconds_since(began),
    )
    return Training(model, recipe, report)


def _fit_hmms(order: FitRequest) -> Classes:
    if is_connected(order.recipe, order.base):
        return fit_recogniser(order)
    return fit_classes(order) if order.recipe.enrolment is None else enrol_classes(order)


def beginning(parts: Parts) -> float:
    """By the wall clock, as the work may end in another process."""
    return parts.once("beginning", lambda _: time.time())


def seconds_since(began: float) -> float:
    return max(time.time() - began, 0.0)
