"""Runs a recipe's steps over a corpus.

Labels go through their own steps side by side, and wait for one another only at a joint step.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trellis_hmm.core.data.corpus import Corpus
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.inference.expectation import weighted_total
from trellis_hmm.core.inference.likelihood import log_likelihoods
from trellis_hmm.core.models.emissions import GaussianMixtures
from trellis_hmm.core.models.hmm import Hmm
from trellis_hmm.core.monitor import Monitor
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.threads import parallel_map
from trellis_hmm.core.training import usable
from trellis_hmm.core.training.report import Journal
from trellis_hmm.core.training.starts import first_mixtures, first_tables
from trellis_hmm.core.training.steps.step import JointStep, LabelStep
from trellis_hmm.core.training.task import JointTask, LabelTask, Rules
from trellis_hmm.core.training.topology import first_chain
from trellis_hmm.core.training.updates import drop_empty
from trellis_hmm.core.wording import counted


class _Learner(NamedTuple):
    """How far one label has come."""

    label: str
    hmm: Hmm
    corpus: Corpus  # the sequences that the HMM can produce
    journals: tuple[Journal, ...] = ()

    def log_likelihood(self) -> float:
        sequences = self.corpus.sequences
        return weighted_total(log_likelihoods(self.hmm, sequences), sequences)


@dataclass(frozen=True, eq=False)
class Fitting:
    recipe: Recipe
    rules: Rules
    corpora: dict[str, Corpus]
    priors: dict[str, float]
    n_symbols: int  # 0 for frames

    def run(self, base: dict[str, Hmm], monitor: Monitor) -> tuple[dict[str, Hmm], list[Journal]]:
        """Train from `base`, or from scratch if it is empty."""
        steps, first = self.recipe.steps, 0
        classes, corpora, journals = dict(base), dict(self.corpora), list[Journal]()
        joints = [index for index, step in enumerate(steps) if isinstance(step, JointStep)]
        for joint in [*joints, len(steps)]:
            stretch = monitor.between(first / len(steps), joint / len(steps)) if steps else monitor
            for learner in self._side_by_side(classes, corpora, range(first, joint), stretch):
                classes[learner.label], corpora[learner.label] = learner.hmm, learner.corpus
                journals += learner.journals
            if joint < len(steps):
                stretch = monitor.part(joint, len(steps))
                classes, journal = self._joint_step(classes, corpora, joint, stretch)
                journals.append(journal)
            first = joint + 1
        return classes, journals

    def _side_by_side(
        self, classes: dict[str, Hmm], corpora: dict[str, Corpus], indices: range, monitor: Monitor
    ) -> list[_Learner]:
        monitors = dict(zip(corpora, monitor.side_by_side(list(corpora)), strict=True))

        def learn(label: str) -> _Learner:
            own, remaining = monitors[label], indices
            if indices.start > 0:
                learner = _Learner(label, classes[label], corpora[label])
            elif label in classes:
                learner = self._resume(label, classes[label])
            else:
                learner = self._best_start(label, indices[:1], own.part(0, max(len(indices), 1)))
                remaining = indices[1:]
            for index in remaining:
                learner = self._step(learner, index, own.part(index - indices.start, len(indices)))
            own.report(1.0)
            return learner

        return parallel_map(learn, list(corpora))

    def _resume(self, label: str, hmm: Hmm) -> _Learner:
        journal = Journal(label, "start", 0)
        return _Learner(label, hmm, usable.possible(self.corpora[label], hmm, journal), (journal,))

    def _best_start(self, label: str, first_step: range, monitor: Monitor) -> _Learner:
        """The likeliest of the restarts, each taken through `first_step` if there is one."""
        n_restarts = self.recipe.restarts

        def attempt(restart: int) -> _Learner:
            stretch = monitor.part(restart, n_restarts)
            stretch.report(0.0)
            learner = self._start(label, restart, stretch)
            return self._step(learner, first_step[0], stretch) if first_step else learner

        if n_restarts == 1:
            return attempt(0)
        return max(map(attempt, range(n_restarts)), key=_Learner.log_likelihood)

    def _start(self, label: str, restart: int, monitor: Monitor) -> _Learner:
        recipe, corpus, journal = self.recipe, self.corpora[label], Journal(label, "start", 0)
        mean_length = float(np.average(corpus.sequences.lengths, weights=corpus.sequences.weights))
        chain = first_chain(recipe.topology, recipe.states, recipe.skips, recipe.exit, mean_length)
        corpus = usable.long_enough(corpus, chain, journal)
        if corpus.sequences.n_frames < chain.n_states:
            raise InvalidInput(
                f"label {label!r} has {counted(corpus.sequences.n_frames, 'frame')}, but "
                f"{chain.n_states} states need at least {chain.n_states}"
            )
        random = self.rules.generator(label, "start", restart)
        task = LabelTask(corpus.sequences, self.rules, journal, monitor, random)
        if self.n_symbols:
            hmm = Hmm(chain, first_tables(chain, self.n_symbols, task))
        else:
            is_full = recipe.covariance == "full"
            hmm = Hmm(chain, first_mixtures(chain, recipe.components, is_full, task))
        if not isinstance(recipe.topology, str):  # It may allow only some lengths.
            corpus = usable.possible(corpus, hmm, journal)
        return _Learner(label, hmm, corpus, (journal,))

    def _step(self, learner: _Learner, index: int, monitor: Monitor) -> _Learner:
        label, hmm, corpus, journals = learner
        step = self.recipe.steps[index]
        assert isinstance(step, LabelStep)
        journal, random = Journal(label, step.method, index), self.rules.generator(label, index)
        monitor = monitor.between(0, 1, step.method)
        hmm = step.fit(hmm, LabelTask(corpus.sequences, self.rules, journal, monitor, random))
        if isinstance(hmm.emissions, GaussianMixtures):
            kept = drop_empty(hmm.emissions)
            if n_empty := hmm.emissions.n_components - kept.n_components:
                journal.warn(f"{counted(n_empty, 'component')} dropped as empty")
                hmm = replace(hmm, emissions=kept)
        return _Learner(label, hmm, corpus, (*journals, journal))

    def _joint_step(
        self, classes: dict[str, Hmm], corpora: dict[str, Corpus], index: int, monitor: Monitor
    ) -> tuple[dict[str, Hmm], Journal]:
        step = self.recipe.steps[index]
        assert isinstance(step, JointStep)
        journal, random = Journal(None, step.method, index), self.rules.generator(index)
        if index == 0 or isinstance(self.recipe.steps[index - 1], LabelStep):
            # A joint step lifts variances off the floor, which would hide that the data is flat.
            emissions = [classes[label].emissions for label in corpora]
            mixtures = [own for own in emissions if isinstance(own, GaussianMixtures)]
            if floored := self.rules.floor.describe(mixtures):
                journal.warn(f"before this step, {floored}")
        monitor = monitor.between(0, 1, step.method)
        task = JointTask(corpora, self.priors, self.rules, journal, monitor, random)
        return step.fit(classes, task), journal
