"""Runs a recipe's steps over a corpus.

Labels go through their own steps side by side, and wait for one another only at a joint step.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.base.arrays import Bools
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.hmm.aligner import log_likelihoods, weighted_total
from trellis_hmm.core.hmm.model import Hmm
from trellis_hmm.core.hmm.topology import initial_transitions
from trellis_hmm.core.training import usable
from trellis_hmm.core.training.initialisation import initial_emissions
from trellis_hmm.core.training.preparation import training_seconds
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.steps.step import JointStep, LabelStep
from trellis_hmm.core.training.task import JointTask, LabelTask, TrainingSettings


class _Learner(NamedTuple):
    """How far one label has come."""

    label: str
    hmm: Hmm
    is_usable: Bools  # which of the label's sequences the HMM can produce
    logs: tuple[TrainingLog, ...] = ()


@dataclass(frozen=True, eq=False)
class Schedule:
    recipe: Recipe
    settings: TrainingSettings
    corpora: dict[str, Corpus]
    priors: dict[str, float]

    def run(
        self, base: dict[str, Hmm], monitor: Monitor, parts: Parts
    ) -> tuple[dict[str, Hmm], list[TrainingLog]]:
        """Train from `base`, or from scratch if it is empty."""
        steps, first = self.recipe.steps, 0
        classes, masks, logs = dict(base), dict[str, Bools](), list[TrainingLog]()
        joints = [index for index, step in enumerate(steps) if isinstance(step, JointStep)]
        for joint in [*joints, len(steps)]:
            stretch = monitor.between(first / len(steps), joint / len(steps)) if steps else monitor
            for learner in self._side_by_side(classes, masks, range(first, joint), stretch, parts):
                classes[learner.label], masks[learner.label] = learner.hmm, learner.is_usable
                logs += learner.logs
            if joint < len(steps):
                stretch = monitor.part(joint, len(steps))
                work = partial(self._joint_step, classes, masks, joint, stretch)
                trained, log = parts.once(f"step {joint}", work)
                classes = dict(trained)
                logs.append(log)
            first = joint + 1
        monitor.report(1.0)
        return classes, logs

    def _side_by_side(
        self,
        classes: dict[str, Hmm],
        masks: dict[str, Bools],
        indices: range,
        monitor: Monitor,
        parts: Parts,
    ) -> list[_Learner]:
        if indices.start > 0 and not indices:
            return []
        labels = list(self.corpora)

        def learn(number: int, own: Monitor, parts: Parts) -> _Learner:
            label, remaining = labels[number], indices
            if indices.start > 0:
                learner = _Learner(label, classes[label], masks[label])
            elif label in classes:
                learner = parts.once("start", lambda _: self._from_base(label, classes[label]))
            else:
                stretch, remaining = own.part(0, max(len(indices), 1)), indices[1:]
                learner = parts.once(
                    "start", partial(self._best_start, label, indices[:1], stretch)
                )
            for index in remaining:
                stretch = own.part(index - indices.start, len(indices))
                learner = parts.once(f"step {index}", partial(self._step, learner, index, stretch))
            own.report(1.0)
            return learner

        seconds = sum(
            training_seconds(self.recipe, corpus.sequences, classes.get(label), indices)
            for label, corpus in self.corpora.items()
        )
        name = f"labels from step {indices.start}"
        return parts.each(name, learn, monitor.side_by_side(labels), seconds=seconds)

    def _from_base(self, label: str, hmm: Hmm) -> _Learner:
        log = TrainingLog(label, "start", 0)
        corpus = usable.possible(self.corpora[label], hmm, log)
        return _Learner(label, hmm, self._mask(label, corpus), (log,))

    def _best_start(
        self, label: str, first_step: range, monitor: Monitor, parts: Parts
    ) -> _Learner:
        """The likeliest of the restarts, each taken through `first_step` if there is one."""
        n_restarts = self.recipe.restarts

        def attempt(restart: int) -> _Learner:
            stretch = monitor.part(restart, n_restarts)
            stretch.report(0.0)
            learner = parts.once(f"start {restart}", partial(self._start, label, restart, stretch))
            if not first_step:
                return learner
            return parts.once(f"step 0 of {restart}", partial(self._step, learner, 0, stretch))

        def log_likelihood(learner: _Learner) -> float:
            sequences = self._sequences(learner)
            return weighted_total(log_likelihoods(learner.hmm, sequences), sequences)

        if n_restarts == 1:
            return attempt(0)
        return max([attempt(restart) for restart in range(n_restarts)], key=log_likelihood)

    def _start(self, label: str, restart: int, monitor: Monitor, parts: Parts) -> _Learner:
        recipe, corpus, log = self.recipe, self.corpora[label], TrainingLog(label, "start", 0)
        mean_length = float(np.average(corpus.sequences.lengths, weights=corpus.sequences.weights))
        chain = initial_transitions(
            recipe.topology, recipe.states, recipe.skips, recipe.exit, mean_length
        )
        corpus = usable.long_enough(corpus, chain, log)
        if corpus.sequences.n_frames < chain.n_states:
            raise InvalidInput(
                f"label {label!r} has {counted(corpus.sequences.n_frames, 'frame')}, but "
                f"{chain.n_states} states need at least {chain.n_states}"
            )
        random = self.settings.generator(label, "start", restart)
        task = LabelTask(self.settings, log, monitor, random, parts, corpus.sequences)
        family = recipe.family(corpus.sequences.is_discrete)
        hmm = Hmm(chain, initial_emissions(family, chain, recipe.components, task))
        if not isinstance(recipe.topology, str):  # It may allow only some lengths.
            corpus = usable.possible(corpus, hmm, log)
        return _Learner(label, hmm, self._mask(label, corpus), (log,))

    def _step(self, learner: _Learner, index: int, monitor: Monitor, parts: Parts) -> _Learner:
        label, hmm, is_usable, logs = learner
        step = self.recipe.steps[index]
        assert isinstance(step, LabelStep)
        log, random = TrainingLog(label, step.method, index), self.settings.generator(label, index)
        monitor = monitor.between(0, 1, step.method)
        monitor.watch(log)
        task = LabelTask(self.settings, log, monitor, random, parts, self._sequences(learner))
        hmm = usable.without_empty(step.fit(hmm, task), self.settings, log)
        return _Learner(label, hmm, is_usable, (*logs, log))

    def _joint_step(
        self,
        classes: dict[str, Hmm],
        masks: dict[str, Bools],
        index: int,
        monitor: Monitor,
        parts: Parts,
    ) -> tuple[dict[str, Hmm], TrainingLog]:
        step = self.recipe.steps[index]
        assert isinstance(step, JointStep)
        corpora = {label: corpus.select(masks[label]) for label, corpus in self.corpora.items()}
        log, random = TrainingLog(None, step.method, index), self.settings.generator(index)
        if index == 0 or isinstance(self.recipe.steps[index - 1], LabelStep):
            # A joint step lifts variances off the floor, which would hide that the data is flat.
            emissions = [classes[label].emissions for label in corpora]
            mixtures = [own for own in emissions if isinstance(own, GaussianMixtures)]
            if floored := self.settings.floor.describe([own.covariances for own in mixtures]):
                log.warn(f"before this step, {floored}")
        monitor = monitor.between(0, 1, step.method)
        monitor.watch(log)
        task = JointTask(self.settings, log, monitor, random, parts, corpora, self.priors)
        return step.fit(classes, task), log

    def _mask(self, label: str, kept: Corpus) -> Bools:
        return np.isin(self.corpora[label].sequences.starts, kept.sequences.starts)

    def _sequences(self, learner: _Learner) -> Sequences:
        return self.corpora[learner.label].sequences.select(learner.is_usable)
