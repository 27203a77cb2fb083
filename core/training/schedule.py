"""Takes a training state through a recipe's steps, for classifiers and recognisers alike.

Labels go through their steps side by side, and wait for one another only at a joint step. What is
kept of a finished step never includes the data, which can be derived again.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Bools, offsets_of
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.examples import Names
from trellis_hmm.core.emissions.floor import columns_named
from trellis_hmm.core.emissions.gmm.mixtures import as_mixtures
from trellis_hmm.core.hmm.aligner import log_likelihoods, weighted_total
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.training.initialisation import initial_hmm, possible
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.state import TrainingState
from trellis_hmm.core.training.steps.map import Enrolment
from trellis_hmm.core.training.steps.step import JointStep, LabelStep
from trellis_hmm.core.training.steps.tuning import SearchTuning
from trellis_hmm.core.training.task import Task
from trellis_hmm.core.transforms.affine import Affine, SpeakerMaps


class _Progress(NamedTuple):
    """How far one label has come."""

    model: GraphModel
    is_usable: Bools  # which of the label's sequences the model can produce
    logs: tuple[TrainingLog, ...] = ()


class Schedule:
    def __init__(
        self, recipe: Recipe, monitor: Monitor, parts: Parts, columns: Names | None
    ) -> None:
        self._columns = columns
        self._recipe, self._monitor, self._parts = recipe, monitor, parts
        self._passes = offsets_of(np.array([step.n_passes for step in recipe.steps]))
        self.logs: list[TrainingLog] = []
        self.warnings: list[str] = []
        self._floor_notes: dict[str, str] = {}  # each with the joint step that it stood before
        self._constant_columns: list[int] = []  # before any step has changed the features

    def run(self, state: TrainingState, first: int = 0) -> TrainingState:
        steps, index, given = self._recipe.steps, first, state.corpus.entries
        is_started = state.acoustic_model is not None
        self._constant_columns = np.flatnonzero(state.settings.floor.is_constant).tolist()
        self._columns = self._names(state)
        while index < len(steps):
            step, stop = steps[index], index
            if isinstance(step, Enrolment):
                state, is_started, stop = (
                    step.by_speaker(state, given, self.warnings),
                    False,
                    index + 1,
                )
            while (
                stop < len(steps)
                and isinstance(steps[stop], LabelStep)
                and stop != self._recipe.enrolment
            ):
                stop += 1
            if stop > index or not is_started:
                state, is_started = self._by_label(state, range(index, stop), is_started), True
            if stop == index:
                state, stop = (
                    replace(self._jointly(state, index), held_out=state.held_out),
                    index + 1,
                )
            if isinstance(step, SearchTuning):
                state = step.release(state)
            index = stop
        self._monitor.report(1.0)
        return state

    def floor_warnings(self, state: TrainingState) -> list[str]:
        """A joint step may lift variances off the floor, which would hide that the data is flat."""
        final = self._describe_floored(state)
        notes = self._floor_notes.items()
        warnings = [
            f"{method}: before this step, {note}" for note, method in notes if note != final
        ]
        if self._constant_columns:
            warnings.append(
                f"constant in the training data, so no part of any decision: "
                f"{columns_named(self._constant_columns, self._columns)}"
            )
        return [*warnings, final] if final else warnings

    def _describe_floored(self, state: TrainingState) -> str | None:
        emissions = [state.models[label].emissions for label in state.data]
        covariances = [as_mixtures(each).covariances for each in emissions if each.covariance_type]
        return state.settings.floor.describe(covariances, self._names(state))

    def _names(self, state: TrainingState) -> Names | None:
        """A transform that mixes the columns, or adds some, leaves them without names."""
        is_mixed = any(
            isinstance(transform, Affine | SpeakerMaps) for transform in state.transforms
        )
        is_as_wide = len(self._columns or ()) == len(state.settings.floor.spread)
        return self._columns if is_as_wide and not is_mixed else None

    def _jointly(self, state: TrainingState, index: int) -> TrainingState:
        step = self._recipe.steps[index]
        assert isinstance(step, JointStep)
        follows_training = index == 0 or isinstance(self._recipe.steps[index - 1], LabelStep)
        # A recogniser passes through many models, whose rare states always reach the floor.
        if (
            follows_training
            and not state.acoustic_model
            and (note := self._describe_floored(state))
        ):
            self._floor_notes.setdefault(note, step.method)
        data = {len(state.transforms): state.data}  # by how many transforms it has been through

        def apply(parts: Parts) -> tuple[TrainingState, TrainingLog]:
            monitor = self._stretch(self._monitor, index, index + 1, range(len(self._recipe.steps)))
            task = _task(state, None, step.method, index, monitor, parts)
            after = step.apply(state, task)
            data[len(after.transforms)] = after.data
            if step.changes_hmms:
                after = after.with_models(
                    {k: _tidied(after.models[k], after, task) for k in after.data}
                )
            return replace(after, data={}, held_out=None), task.log

        after, log = self._parts.once(f"step {index}", apply)
        self._keep([log])
        if len(after.transforms) in data:
            return replace(after, data=data[len(after.transforms)])
        redone = reduce(TrainingState.transformed, after.transforms[len(state.transforms) :], state)
        return replace(after, data=redone.data)

    def _by_label(self, state: TrainingState, indices: range, is_started: bool) -> TrainingState:
        labels = list(state.data)

        def learn(number: int, monitor: Monitor, parts: Parts) -> _Progress:
            label, remaining = labels[number], indices
            if is_started:
                progress = _Progress(state.models[label], np.ones(len(state.data[label]), bool))
            elif label in state.models:
                progress = parts.once("start", lambda _: _from_base(state, label))
            else:
                first, remaining = indices[:1], indices[1:]
                stretch = self._stretch(monitor, first.start, first.stop, indices)
                progress = parts.once(
                    "start", partial(self._best_start, state, label, first, stretch)
                )
            for index in remaining:
                stretch = self._stretch(monitor, index, index + 1, indices)
                progress = parts.once(
                    f"step {index}", partial(self._step, state, label, progress, index, stretch)
                )
            monitor.report(1.0)
            return progress

        seconds = sum(
            self._recipe.seconds(corpus.sequences, state.models.get(label), indices)
            for label, corpus in state.data.items()
        )
        stretch = self._stretch(
            self._monitor, indices.start, indices.stop, range(len(self._recipe.steps))
        )
        name = f"labels from step {indices.start}"
        results = dict(
            zip(
                labels,
                self._parts.each(name, learn, stretch.side_by_side(labels), seconds=seconds),
                strict=True,
            )
        )
        self._keep([log for progress in results.values() for log in progress.logs])
        data = {label: state.data[label].select(results[label].is_usable) for label in labels}
        return replace(state, data=data).with_models({k: results[k].model for k in labels})

    def _best_start(
        self, state: TrainingState, label: str, first_step: range, monitor: Monitor, parts: Parts
    ) -> _Progress:
        """The likeliest of the restarts, each taken through `first_step` if there is one."""
        n_restarts, corpus = self._recipe.restarts, state.data[label]

        def start(restart: int, stretch: Monitor, parts: Parts) -> _Progress:
            log, random = (
                TrainingLog(label, "start", 0),
                state.settings.generator(label, "start", restart),
            )
            task = Task(state.settings, log, stretch, random, parts)
            return _Progress(*initial_hmm(self._recipe, corpus, task), (log,))

        def attempt(restart: int) -> _Progress:
            stretch = monitor.part(restart, n_restarts)
            stretch.report(0.0)
            progress = parts.once(f"start {restart}", partial(start, restart, stretch))
            for index in first_step:
                step = partial(self._step, state, label, progress, index, stretch)
                progress = parts.once(f"step {index} of {restart}", step)
            return progress

        def log_likelihood(progress: _Progress) -> float:
            sequences = corpus.sequences.select(progress.is_usable)
            return weighted_total(log_likelihoods(progress.model, sequences), sequences)

        attempts = [attempt(restart) for restart in range(n_restarts)]
        return attempts[0] if n_restarts == 1 else max(attempts, key=log_likelihood)

    def _step(
        self,
        state: TrainingState,
        label: str,
        progress: _Progress,
        index: int,
        monitor: Monitor,
        parts: Parts,
    ) -> _Progress:
        step = self._recipe.steps[index]
        assert isinstance(step, LabelStep)
        task = _task(state, label or None, step.method, index, monitor, parts)
        model = step.fit(
            progress.model, task.on(state.data[label].sequences.select(progress.is_usable))
        )
        return _Progress(
            _tidied(model, state, task), progress.is_usable, (*progress.logs, task.log)
        )

    def _stretch(self, monitor: Monitor, start: int, stop: int, within: range) -> Monitor:
        """The part for steps `start` to `stop`, of a monitor for the steps `within`."""
        passed = self._passes - self._passes[within.start]
        total = max(passed[within.stop], 1)
        return monitor.between(float(passed[start] / total), float(passed[stop] / total))

    def _keep(self, logs: list[TrainingLog]) -> None:
        self.logs += logs
        self.warnings += [warning for log in logs for warning in log.warnings]


def _task(
    state: TrainingState, label: str | None, method: str, index: int, monitor: Monitor, parts: Parts
) -> Task:
    log, monitor = TrainingLog(label, method, index), monitor.between(0, 1, method)
    monitor.watch(log)
    monitor.report(0.0)
    purpose = (index,) if label is None else (label, index)
    return Task(state.settings, log, monitor, state.settings.generator(*purpose), parts)


def _from_base(state: TrainingState, label: str) -> _Progress:
    model, log = state.models[label], TrainingLog(label, "start", 0)
    return _Progress(model, possible(state.data[label], model, log), (log,))


def _tidied(model: GraphModel, state: TrainingState, task: Task) -> GraphModel:
    emissions = model.emissions.tidied(state.settings)
    if n_empty := int(model.emissions.sizes.sum() - emissions.sizes.sum()):
        task.log.warn(f"{counted(n_empty, 'component')} dropped as empty")
    return model if emissions is model.emissions else model.with_emissions(emissions)
