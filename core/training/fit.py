"""Runs a recipe's steps on sequences that are already loaded."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.base.limits import UNLIMITED
from trellis_hmm.core.base.monitor import SILENT, Monitor
from trellis_hmm.core.base.parts import HERE, Parts
from trellis_hmm.core.base.threads import serial_blas
from trellis_hmm.core.base.training_log import TrainingReport
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.data.source import Entry, Source
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.model.checks import check_model
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.recogniser import Speech
from trellis_hmm.core.training.embedded import prepare_recogniser
from trellis_hmm.core.training.missing import check_missing
from trellis_hmm.core.training.numbering import with_states_settled
from trellis_hmm.core.training.preparation import FitRequest, prepare_labels
from trellis_hmm.core.training.recipes.presets import RecipeSpec, chosen, expand
from trellis_hmm.core.training.recipes.recipe import Recipe, is_connected
from trellis_hmm.core.training.recipes.supervision import with_known_states
from trellis_hmm.core.training.schedule import Schedule
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.fmllr import speaker_independent
from trellis_hmm.core.training.steps.metrics import FitMetrics
from trellis_hmm.core.transforms.pca import Pca, frames_of
from trellis_hmm.core.transforms.sensors import SensorFeatures
from trellis_hmm.core.transforms.transform import apply_all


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
    columns: Names | None = None,
) -> Training:
    """Run the recipe's steps, and nothing else. Only the sequences in `corpus` are looked at.

    `front_end` is the one that made them, if they came from audio. `columns` are for warnings.
    """
    began, recipe = beginning(parts), expand(spec)
    if front_end is not None:
        recipe = recipe.model_copy(update={"front_end": front_end})
    warnings: list[str] = []
    with serial_blas():
        pca = base.pca if base else parts.once("pca", lambda _: _fit_pca(corpus, front_end))
        check_missing(recipe, corpus, base, columns)
        data = _features(corpus.with_copies(), front_end, pca, base)
        fresh = () if base else _sensor_features(recipe, data)
        data = Corpus(data.entries, apply_all(fresh, data.sequences))
        recipe, keys, data = with_known_states(recipe, chosen(spec), data, base, warnings)
        request, speech = FitRequest(recipe, keys, data, front_end, base, seed, columns), None
        if is_connected(recipe, base):
            state, recipe, speech = prepare_recogniser(request, warnings)
        else:
            state, recipe = prepare_labels(request, warnings)
        state = replace(state, transforms=(*fresh, *state.transforms))
        schedule = Schedule(recipe, monitor, parts, columns)
        # A base brings the UBM that the steps before `enrol` would have trained.
        state = schedule.run(state, first=(recipe.enrolment or 0) if base else 0)
        warnings += schedule.warnings
        if speech is None:
            state = with_states_settled(state, recipe, base, warnings)
        enrols = recipe.enrolment is not None
        if base is None or not (recipe.only_adapts or enrols):  # A few clips say little about it.
            warnings += schedule.floor_warnings(state)
        if speech and state.is_speaker_adapted:
            first_pass = speaker_independent(state, speech.speaker_independent, monitor.poll)
            speech = replace(speech, speaker_independent=first_pass)
        if speech and state.search:
            speech = replace(speech, search=state.search)
        model = replace(_model_of(state, speech, base, enrols), pca=pca)
        if base and base.back_end and not model.back_end:
            if recipe.hmm_steps:
                warnings.append("the base model's back end is not carried over: the HMMs now label")
            else:
                model = replace(model, back_end=base.back_end)
        if isinstance(recipe.steps[-1], FitMetrics) and recipe.hmm_steps:
            warnings.append(
                "metrics: fitted on the HMMs' own training data; held-out data is better"
            )
        try:
            check_model(model, UNLIMITED)
        except InvalidInput as error:
            raise InvalidInput(f"training gave an unusable model: {error}") from error

    report = TrainingReport(
        history=[entry for log in schedule.logs for entry in log.history],
        stops=[stop for log in schedule.logs for stop in log.stops],
        warnings=warnings,
        seconds=seconds_since(began),
    )
    return Training(model, recipe, report)


def _fit_pca(corpus: Corpus, front_end: AnyFrontEnd | None) -> Pca | None:
    if front_end is None or not front_end.n_pooled_rows:
        return None
    return Pca.fit(corpus.sequences, front_end.n_pooled_rows, front_end.dimension)


def _sensor_features(recipe: Recipe, corpus: Corpus) -> tuple[SensorFeatures, ...]:
    if not (recipe.standardise or recipe.deltas):
        return ()
    return (SensorFeatures(corpus.sequences.values.shape[1], recipe.standardise, recipe.deltas),)


def _features(
    corpus: Corpus, front_end: AnyFrontEnd | None, pca: Pca | None, base: Model | None
) -> Corpus:
    """What the first step sees."""
    frames = frames_of(corpus.sequences, front_end, pca)
    if base and base.summary.dimension not in (None, frames.values.shape[-1]):
        raise InvalidInput(
            f"the base model takes frames of {base.summary.dimension} values, "
            f"but the data set's have {frames.values.shape[-1]}"
        )
    if base and base.transforms:
        frames = base.features(Corpus(corpus.entries, frames).with_speakers().sequences)
    return Corpus(corpus.entries, frames)


def _model_of(
    state: TrainingState, speech: Speech | None, base: Model | None, enrols: bool
) -> Model:
    hmms = cast("dict[str, Hmm]", dict(state.models))
    if speech and state.acoustic_model:
        hmms = state.acoustic_model.units()
        speech = replace(speech, inventory=state.acoustic_model.inventory.without_filler())
    elif enrols and base and base.ubm:  # Its other speakers stay exactly as they are.
        hmms |= {label: hmm for label, hmm in base.classes.items() if label not in state.data}
    return Model(
        hmms,
        dict.fromkeys(hmms, 1 / len(hmms)) if speech else state.priors,
        base.front_end if base else state.front_end,
        back_end=state.back_end,
        ubm=state.ubm,
        metrics=state.metrics,
        speech=speech,
        transforms=state.shared_transforms,
    )


def beginning(parts: Parts) -> float:
    """By the wall clock, as the work may end in another process."""
    return parts.once("beginning", lambda _: time.time())


def seconds_since(began: float) -> float:
    return max(time.time() - began, 0.0)
